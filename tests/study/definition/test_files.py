import pytest

import jaxcensor as jc
from jaxcensor.study.definition import files

HEAD = 'format = 1\nfamily = "weibull"\ntruth = { shape = 1.5, scale = [1, 2] }\nn = [20, 50]\n'


def parse(text, names=None):
    return files.parse(text, "s.toml", names or {}, {})


def test_a_file_says_what_python_says():
    written = parse(
        HEAD
        + """
        designs = ["complete", { kind = "type_1", censored = 0.2 }, { kind = "grouped", times = [1, 2], name = "two" }]
        estimators = [
            { method = "em", interval = "profile", fixed = { shape = 2 } },
            { method = "lindley", prior = "flat", loss = ["squared_error", "linex(0.6)"] },
        ]
        estimands = ["scale", "quantile(0.1)"]
        seed = 4
        [priors.flat]
        shape = [0, 0]
        """
    )
    prior, D = {"shape": jc.gamma_prior(0, 0)}, jc.designs
    built = jc.Study(
        "weibull",
        [{"scale": 1.0, "shape": 1.5}, {"scale": 2.0, "shape": 1.5}],
        [20, 50],
        {"Complete()": D.Complete(), "TypeI(censored=0.2)": D.TypeI.calibrated(0.2), "two": D.Grouped((1.0, 2.0))},
        [
            jc.Classical("em", "profile", fixed={"shape": 2.0}),
            jc.Bayes("lindley", prior, name="flat lindley"),
            jc.Bayes("lindley", prior, jc.Linex(0.6), name="flat lindley linex(0.6)"),
        ],
        seed=4,
        estimands=["scale", "quantile(0.1)"],
    )
    assert written._definition == built._definition


@pytest.mark.parametrize(
    ("name", "estimators"), [("middle_censoring", 3), ("interval_censoring", 19), ("right_censoring", 4)]
)
def test_the_examples_have_the_published_grids(name, estimators):
    assert f"12 cells, {estimators} estimators, 1,000 replications" in repr(jc.Study.example(name))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "replicatons = 5", "Unknown key 'replicatons'. Did you mean 'replications'"),
        (HEAD + "replications = 2.5", "replications must be a whole number"),
        (HEAD + "seed = true", "seed must be a whole number"),
        (HEAD + "n = 3", r"line 5|end of document"),
        (HEAD.replace("format = 1", "format = 2\nnovel = 1"), "reads format 1"),
        (HEAD.replace("format = 1", ""), "format is missing"),
        (HEAD.replace("n = [20, 50]", ""), "n is missing"),
        (HEAD.replace("weibull", "weibul"), "family: .*Did you mean 'weibull'"),
        (HEAD.replace("shape", "shap"), "truth: .*Did you mean 'shape'"),
        (HEAD.replace("1.5", "true"), "truth: .*must be a number"),
        (HEAD + 'measures = ["mse", "covrage"]', "measures: .*Did you mean 'coverage'"),
        (HEAD + 'designs = ["complete", { kind = "midle" }]', r"designs\[1\]: .*Did you mean 'middle'"),
        (HEAD + 'designs = [{ kind = "middle", start = 1 }]', r"designs\[0\]: .*Did you mean 'start_rate'"),
        (HEAD + 'designs = [{ kind = "middle", start_rate = 1 }]', "width_rate is missing"),
        (HEAD + 'designs = [{ kind = "type_2", failures = 30 }]', r"designs\[0\]: .*n = 20"),
        (HEAD + 'estimators = [{ method = "mle", loss = "linex(1)" }]', "for the method mle: Unknown key 'loss'"),
        (HEAD + 'estimators = [{ method = "mle", intervall = "bca" }]', "Did you mean 'interval'"),
        (HEAD + 'estimators = [{ method = "lindley", loss = "linx(1)" }]', r"estimators\[0\]: Unknown loss"),
        (HEAD + 'estimators = [{ method = "lindley", prior = { shap = [1, 1] } }]', "Did you mean 'shape'"),
        (HEAD + 'estimators = [{ method = "lindley", prior = "vage" }]\n[priors.vague]', "Did you mean 'vague'"),
        (HEAD + 'estimators = [{ function = "os.system" }]', "given by --module"),
        (HEAD + 'estimands = ["survival(__import__)"]', r"estimands\[0\]: .*a time above 0"),
        (HEAD + 'module = "mine.py"', "Unknown key 'module'"),
        (HEAD + "x = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_mistake_is_reported_by_key(text, message):
    with pytest.raises(ValueError, match=f"^s.toml: .*(?:{message})"):
        parse(text)


def test_what_is_no_study_file_is_refused(tmp_path):
    for content, message in [(b"#" * 2_000_000, "limit of 1 MiB"), (HEAD.encode("utf-16"), "not UTF-8")]:
        (tmp_path / "s.toml").write_bytes(content)
        with pytest.raises(ValueError, match=message):
            jc.Study.read(tmp_path / "s.toml")
