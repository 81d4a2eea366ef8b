"""`Posterior`: the posterior of one sample or of each of a batch, and what follows from it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcensor import text
from jaxcensor.analysis.bayes import functions, prediction
from jaxcensor.analysis.bayes.answers import Assessment, Credible, Reply, like
from jaxcensor.analysis.bayes.diagnostics import checks
from jaxcensor.analysis.bayes.export import to_arviz
from jaxcensor.analysis.bayes.priors import describe
from jaxcensor.analysis.bayes.runner import Runner
from jaxcensor.analysis.bayes.summaries import sheet
from jaxcensor.analysis.classical.predict import Grid, Prediction, pairs_of, points_of
from jaxcensor.analysis.methods import CREDIBLE
from jaxcensor.analysis.pictures import posteriors
from jaxcensor.analysis.simulated.prediction import Asked
from jaxcensor.analysis.specify import source_of
from jaxcensor.arguments import checked_level
from jaxcensor.errors import unknown
from jaxcensor.estimators.bayes.losses import Loss, SquaredError, as_loss
from jaxcensor.estimators.bayes.state import Answer, doubtful
from jaxcensor.families.curves.quantities import HAZARD, MEAN, QUANTILE, SURVIVAL, Quantity
from jaxcensor.lifetime.model import require_family
from jaxcensor.lifetime.modes import incidence_for
from jaxcensor.report.canvas import require_one
from jaxcensor.report.latex import latex
from jaxcensor.status import Status, labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OfParameters = Callable[[dict[str, Any]], Any]


class Posterior(text.Summarised):
    """For one sample, a number in doubt comes with an `ApproximationWarning`.

    For a batch every number gains a leading axis and one in doubt is NaN; `assess` gives its status and value.
    `of` is any function of a dictionary of the parameters, and may return an array or a dictionary.
    """

    def __init__(self, runner: Runner) -> None:
        self._runner, self._plan = runner, runner.plan
        self._model: Any = runner.model

    @property
    def sample(self) -> Any:
        return self._runner.sample

    @property
    def family(self) -> Any:
        """The family, or the `jc.model`."""
        return source_of(self._model)

    @property
    def method(self) -> str:
        return self._plan.method

    @property
    def prior(self) -> dict[str, str]:
        """Each free parameter's prior, in words."""
        return describe(self._model, self._runner.prior)

    @property
    def status(self) -> Any:
        """ "ok", or what is wrong with the posterior as a whole. Each estimate has a status too: see `assess`."""
        return labels(self._runner.state.status)

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The method's own checks; for the sampling methods also `mcse`, the Monte Carlo error of each mean."""
        found = {k: v if self.sample.batched else v.item() for k, v in checks(self._runner).items()}
        return found | ({"mcse": self.assess().error} if self._plan.random else {})

    def estimate(self, loss: Any = None, of: OfParameters | None = None) -> Any:
        """The Bayes estimate of each parameter, or of `of`. `loss=None` is squared error: the posterior mean."""
        loss = as_loss(loss)
        return self._reply(loss, of, None).estimate(loss)

    def assess(self, loss: Any = None, of: OfParameters | None = None) -> Assessment:
        """As `estimate`, with errors, standard deviations and statuses in place of warnings."""
        return self._reply(as_loss(loss), of, None).assessment()

    @property
    def sd(self) -> dict[str, Any]:
        """Posterior standard deviations; 0 for a fixed parameter. `assess(of=...).sd` gives a function's."""
        return self._reply(SquaredError(), None, None).sd()

    def interval(self, level: float = 0.95, method: str = "hpd", of: OfParameters | None = None) -> Any:
        """(low, high) for each parameter, or for `of`: the shortest interval ("hpd"), or "equal_tailed"."""
        self._require_points("intervals", _checked_kind(method))
        low, high = self._reply(SquaredError(), of, checked_level(level)).ends(method)
        return {name: (low[name], high[name]) for name in low} if isinstance(low, dict) else (low, high)

    def survival(self, t: Any, level: float = 0.95, **options: Any) -> Credible:
        """S(t). The options here and below are `loss`, `method` (of the interval), `covariates` and `given`."""
        return self._predict(SURVIVAL, t, level, **options)

    def hazard(self, t: Any, level: float = 0.95, **options: Any) -> Credible:
        """f(t)/S(t), for t > 0."""
        return self._predict(HAZARD, t, level, **options)

    def quantile(self, p: Any, level: float = 0.95, **options: Any) -> Credible:
        """The time by which a share `p` has failed: 0.1 gives the B10 life."""
        return self._predict(QUANTILE, p, level, **options)

    def mean(self, level: float = 0.95, **options: Any) -> Credible:
        """The mean life, or with `up_to=` that of min(T, up_to). The parameters' posterior means are `estimate()`."""
        return self._predict(MEAN, 0.0, level, **options)

    def incidence(self, t: Any, cause: Any, level: float = 0.95, **options: Any) -> Credible:
        """The share that has failed by one competing mode: see `Fit.incidence`."""
        return self._predict(
            incidence_for(require_family(self._model, "incidence").family, cause, self.sample.causes),
            t,
            level,
            **options,
        )

    def stress_strength(
        self, strength: Any, stress: Any, level: float = 0.95, *, loss: Any = None, method: str = "hpd"
    ) -> Credible:
        """P(X > Y) between two rows of covariates: see `Fit.stress_strength`."""
        return self._at(pairs_of(self._model, strength, stress), level, loss, method)

    def predict_lifetime(
        self,
        level: float = 0.95,
        *,
        given: Any = 0.0,
        rank: int = 1,
        among: int = 1,
        side: str = "both",
        covariates: Any = None,
    ) -> Prediction:
        """The predictive median and equal-tailed interval of a unit's lifetime: see `Fit.predict_lifetime`."""
        return prediction.lifetime(self, Asked(level, side, given, rank, among), covariates)

    def predict_failures(
        self, by: Any, level: float = 0.95, *, units: int | None = None, side: str = "both", covariates: Any = None
    ) -> Prediction:
        """The predictive mean and interval of a number of failures: see `Fit.predict_failures`."""
        return prediction.failures(self, Asked(level, side), by, units, covariates)

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Each parameter at the draws, or at quadrature's nodes. They are the posterior only with their `weights`."""
        return self._model.grouped(self._draws)

    @property
    def _draws(self) -> dict[str, np.ndarray]:
        return self._model.natural(self._of_draws("u"))

    @property
    def weights(self) -> np.ndarray:
        """Of `draws`; they sum to 1."""
        return np.exp(self._of_draws("log_weight"))

    def to_arviz(self, seed: int = 0) -> Any:
        """The draws for ArviZ: the chains of "nuts", or else one chain resampled by weight."""
        self._require_points("draws")
        if self.sample.batched:
            raise ValueError("ArviZ takes one posterior. Call jc.posterior on one replication, such as batch[0].")
        return to_arviz(self._runner, seed)

    def summary(self, level: float = 0.95, losses: Any = (), method: str = "hpd") -> text.Summary:
        """The data, the priors and the estimates under squared error and any other `losses`, as text."""
        return self._sheet(level, losses, method).summary()

    def to_latex(
        self, level: float = 0.95, losses: Any = (), method: str = "hpd", *, greek: text.Greek = False
    ) -> text.Summary:
        """The table of `summary` as LaTeX. `greek` is as in a study's tables."""
        return latex(self._sheet(level, losses, method), greek)

    def plot(self, *args: Any, **options: Any) -> Axes:
        """Draw each parameter's density and HPD interval in a panel. It takes `ax`, `parameter` and `level=0.95`.

        On a given `ax` it draws one parameter, by default the first.
        """
        require_one(self.sample.batched)
        return posteriors.posterior(self, *args, **options)

    def _sheet(self, level: float, losses: object, method: str) -> text.Sheet:
        listed = [as_loss(x) for x in (losses if isinstance(losses, list | tuple) else [losses])]
        return sheet(self._runner, checked_level(level), listed, _checked_kind(method))

    def _require_points(self, what: str, kind: str = "") -> None:
        if not self._plan.has_intervals:
            what = f"{'HPD' if kind == 'hpd' else 'equal-tailed'} {what}" if kind else what
            raise ValueError(f"{self.method} gives no {what}. The methods importance, quadrature and nuts do.")

    def _of_draws(self, name: str) -> np.ndarray:
        self._require_points("draws")
        if not self._runner.kept:
            raise ValueError("This batch has too many draws to keep. Call jc.posterior on a slice, as in batch[:100].")
        status, values = self._runner.state.status, np.array(getattr(self._runner.state.body, name))
        values[(status != Status.OK) & ~doubtful(status)] = np.nan
        return values

    def _reply(self, loss: Loss, of: OfParameters | None, level: float | None) -> Reply:
        if of is None:
            names = list(self._model.parameters)
            answer = _with_fixed(self._runner, self._runner.about_parameters(loss, level))
            return Reply(
                answer, names, lambda x: self._model.grouped(dict(zip(names, x.T, strict=True))), self.sample.batched
            )
        if not callable(of):
            raise TypeError(f"of must be a function of the parameters, such as lambda p: 2 * p['scale']; got {of!r}.")
        try:
            function = functions.traced(of, self._model)
        except TypeError as error:
            if self.sample.batched or not self._plan.has_intervals:
                raise ValueError(
                    "For a batch or an expansion, write the function with jax.numpy, not math, NumPy or SciPy, and "
                    f"with jnp.where in place of `if`. Calling it gave: {str(error).splitlines()[0]}"
                ) from error
            answer, shapes = self._runner.ask_on_host(of, loss, level)
        else:
            answer, shapes = self._runner.ask(function, loss, level), function.recording.traced.shapes
        return Reply(answer, *like(shapes), self.sample.batched)

    def _predict(
        self,
        quantity: Quantity,
        at: Any,
        level: float,
        /,
        loss: Any = None,
        method: str = "hpd",
        covariates: Any = None,
        given: Any = None,
        up_to: Any = None,
    ) -> Credible:
        return self._at(points_of(self._model, quantity, at, covariates, given, up_to), level, loss, method)

    def _at(self, grid: Grid, level: float, loss: Any, method: str) -> Credible:
        points, quantity = grid.points, grid.points.quantity
        count, loss, level, method = len(points.at), as_loss(loss), checked_level(level), _checked_kind(method)
        if not count:
            raise ValueError(f"{quantity.name} needs at least one point.")
        # Few sizes, so few compilations.
        index = np.minimum(np.arange(1 << (count - 1).bit_length()), count - 1)
        answer = self._runner.ask(points.taken(index), loss, level if self._plan.has_intervals else None)
        answer = jax.tree.map(partial(np.take, indices=np.arange(count), axis=int(self.sample.batched)), answer)
        names = ["the mean life" if quantity is MEAN else quantity.label(x) for x in points.at]
        reply = Reply(answer, names, lambda x: x.reshape((*x.shape[:-1], *grid.shape))[()], self.sample.batched)

        def ends() -> tuple[Any, Any]:
            self._require_points("intervals", method)
            return reply.ends(method)

        return Credible(reply, loss, ends)


def _checked_kind(method: str) -> str:
    if method not in CREDIBLE:
        raise ValueError(unknown("interval method", method, CREDIBLE))
    return method


def _with_fixed(runner: Runner, answer: Answer) -> Answer:
    """An answer about the free parameters, with the fixed ones put in their places."""
    for i, name in enumerate(runner.model.parameters):
        if name in runner.model.fixed:
            value = runner.model.fixed[name]
            known = Answer(value, 0, Status.OK, 0, Status.OK, value, value, Status.OK)  # type: ignore[arg-type]
            answer = jax.tree.map(partial(_inserted, i, int(runner.sample.batched)), answer, known)
    return answer


def _inserted(index: int, axis: int, array: np.ndarray, value: Any) -> np.ndarray:
    return np.insert(array, index, value, axis)
