def lower(sample):
    return {"scale": sample.lower.mean()}


def upper(sample):
    return {"scale": sample.upper.mean()}
