x0 = [1.0, 0.0]


def objective(x):
    return x[0] + x[1]


def eq(x):
    return {"circle": x @ x - 2}
