"""FISTA with restart in PyTorch, on a batch of fits in f32: what a user with a GPU would write."""

from collections.abc import Callable, Iterator

import torch
from job import Fits, Job, Training
from torch import Tensor

# Values of lambda are solved together until a product has this many columns.
FULL_BATCH = 256
# Each look at the progress makes the host wait for the device.
ITERATIONS_PER_LOOK = 10
POWER_ITERATIONS = 30
# The most that each loss curves in a linear predictor.
CURVATURES = {"gaussian": 2.0, "binomial": 0.5, "multinomial": 1.0}


def largest_eigenvalue(x: Tensor) -> float:
    """Of XᵀX over the rows, with a margin for the power method's error."""
    vector = torch.ones(x.shape[1], device=x.device)
    for _ in range(POWER_ITERATIONS):
        vector = x.T @ (x @ (vector / vector.norm()))
    return 1.05 * float(vector.norm()) / len(x)


def gradient_function(job: Job, x: Tensor, y: Tensor) -> Callable[[Tensor], Tensor]:
    """Squares on tall data go through the Gram matrix."""
    scale = 2 / len(x)
    if job.family == "gaussian" and x.shape[1] < 2 * len(x):
        gram, correlations = scale * x.T @ x, scale * (x.T @ y)[:, None]
        return lambda u: (gram @ u.flatten(1)).view_as(u) - correlations

    def gradient(u: Tensor) -> Tensor:
        z = (x @ u.flatten(1)).unflatten(1, u.shape[1:])
        if job.family != "gaussian":
            z = z.sigmoid() if job.family == "binomial" else z.softmax(2)
        return scale * (x.T @ (z - y[:, None]).flatten(1)).view_as(u)

    return gradient


def prox(job: Job, values: Tensor, strengths: Tensor) -> Tensor:
    """The power is 2 or 1.5. For 1.5, the root of the size solves a quadratic."""
    sizes = (values.abs() - job.l1 * strengths).clamp_(min=0)
    if job.power == 1.5:
        half = 0.75 * job.eta * strengths
        sizes = (sizes / ((half**2 + sizes).sqrt() + half)).square()
    elif job.eta > 0:
        sizes /= 1 + 2 * job.eta * strengths
    result = sizes.copysign(values)
    return result if job.bounds is None else result.clamp_(*job.bounds)


def solve(
    job: Job, tol: float, watch: Callable[[], None], rows: Training, lambdas: Tensor
) -> Iterator[Fits]:
    """A batch ends when no fit's proximal gradient has a norm above `tol`. `watch` may raise."""
    x, features = rows.x, rows.x.shape[1]
    if job.family != "gaussian":
        x = torch.cat([x, x.new_ones(len(x), 1)], dim=1)
    step = 1 / (CURVATURES[job.family] * largest_eigenvalue(x))
    gradient = gradient_function(job, x, rows.y)
    of_a_fit = (0, 2) if job.family == "multinomial" else (0,)

    u = x.new_zeros(x.shape[1], 1, rows.y.shape[1])
    for batch in lambdas.split(max(1, FULL_BATCH // rows.y.shape[1])):
        ahead = u = u[:, -1:].repeat(1, len(batch), 1)
        strengths, age, is_done = step * batch, torch.zeros_like(batch), False
        while not is_done:
            for _ in range(ITERATIONS_PER_LOOK):
                new = ahead - step * gradient(ahead)
                new[:features] = prox(job, new[:features], strengths)
                pull, change = new - ahead, new - u
                age = (age + 1) * ((pull * change).sum(of_a_fit, keepdim=True)[0] >= 0)
                u, ahead = new, torch.addcmul(new, change, age / (age + 3))
            is_done = float(pull.square().sum(of_a_fit).max()) <= (step * tol) ** 2
            watch()
        yield Fits(u[:features], u[features:].sum(0))
