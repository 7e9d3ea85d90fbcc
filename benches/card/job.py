"""A job that `proxfit devices --benchmark --export` wrote, and how an answer to it is scored."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

# A held-out error moves with the square root of a fit's excess objective.
CURVE_ACCURACY = 1e-4


@dataclass
class Training:
    """Rows on the device, with their columns centred and scaled if the job asks for that."""

    x: Tensor
    # A column for each target or class. The targets of squares are centred with the columns.
    y: Tensor


@dataclass
class Fits:
    """One or more values of lambda for every target."""

    # Features × lambdas × targets or classes.
    coefficients: Tensor
    # Lambdas × targets or classes.
    intercepts: Tensor

    def linear_predictors(self, x: Tensor) -> Tensor:
        flat = x @ self.coefficients.flatten(1).to(x.dtype)
        return flat.unflatten(1, self.intercepts.shape) + self.intercepts


# Takes rows and lambdas × targets, and gives the fits of those lambdas in order, some at a time.
Solver = Callable[[Training, Tensor], Iterator[Fits]]


@dataclass
class Answer:
    # Of the fits on all the rows: the places of their lambdas in the grid, as lambdas × targets.
    places: Tensor
    fits: list[Fits]
    # After cross-validation, as lambdas × targets.
    errors: Tensor | None


class Job:
    def __init__(self, folder: Path, device: torch.device) -> None:
        self.saved = json.loads((folder / "job.json").read_text())
        self.trial, self.device = self.saved["trial"], device
        rows = self.trial["shape"][0]
        self.x, self.y = (
            torch.from_numpy(np.fromfile(folder / name, np.float32).reshape(rows, -1)) for name in "xy"
        )
        self.family: str = self.saved["family"]
        self.has_defaults: bool = self.saved["has_defaults"]
        job = self.saved["job"]
        self.l1: float = job["l1"]
        self.eta: float = job["eta"]
        self.power: float = job["power"]
        self.bounds: list[float] | None = job["bounds"]
        self.folds: int | None = job["folds"]

    def rows_on_device(self, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
        x, y = self.x.to(self.device, dtype), self.y.to(self.device, dtype)
        if self.family == "multinomial":
            y = torch.nn.functional.one_hot(y[:, 0].long()).to(dtype)
        return x, y

    def standardised(self, x: Tensor, y: Tensor, kept: Tensor | slice) -> tuple[Tensor, Tensor]:
        """All the rows, by the means and the deviations of some."""
        if not self.has_defaults:
            return x, y
        deviations, means = torch.std_mean(x[kept], dim=0, correction=0)
        scaled = (x - means) / deviations.clamp(min=1e-30)
        return scaled, y - y[kept].mean(0) if self.family == "gaussian" else y

    def mean_losses(self, z: Tensor, y: Tensor) -> Tensor:
        """As lambdas × targets. A multinomial's classes are one target."""
        y = y[:, None]
        if self.family == "binomial":
            return 2 * (torch.nn.functional.softplus(z) - y * z).mean(0)
        if self.family == "multinomial":
            return 2 * (z.logsumexp(2) - (y * z).sum(2)).mean(0)[:, None]
        return (z - y).square().mean(0)

    def solve(self, solver: Solver) -> Answer:
        """From data on the host. After cross-validation only the chosen lambda is fitted on all rows."""
        x, y = self.rows_on_device(torch.float32)
        grid = torch.tensor(self.saved["lambdas"], device=self.device)
        places = torch.arange(len(grid), device=self.device)[:, None].expand(-1, self.y.shape[1])
        errors = None
        if self.folds is not None:
            errors = torch.zeros(places.shape, device=self.device)
            for fold in range(self.folds):
                held_out = torch.arange(len(x), device=self.device) % self.folds == fold
                own_x, own_y = self.standardised(x, y, ~held_out)
                test_x, test_y = own_x[held_out], own_y[held_out]
                path = solver(Training(own_x[~held_out], own_y[~held_out]), grid[places])
                losses = [self.mean_losses(fits.linear_predictors(test_x), test_y) for fits in path]
                errors += len(test_x) / len(x) * torch.cat(losses)
            places = errors.argmin(0, keepdim=True)
        path = solver(Training(*self.standardised(x, y, slice(None))), grid[places])
        fits = [Fits(own.coefficients.cpu(), own.intercepts.cpu()) for own in path]
        return Answer(places, fits, errors)

    def reference(self, key: str) -> Tensor:
        """Values of proxfit's answer at a tolerance of 1e-9, as lambdas × targets."""
        values = torch.tensor(self.saved[key], dtype=torch.float64, device=self.device)
        return values.reshape(-1, len(self.saved["lambdas"])).T

    def shortfall(self, answer: Answer) -> float:
        """The worst error, in f64, as a multiple of what is allowed."""
        x, y = self.standardised(*self.rows_on_device(torch.float64), slice(None))
        losses, penalties = [], []
        for own in answer.fits:
            fits = Fits(own.coefficients.to(x), own.intercepts.to(x))
            losses.append(self.mean_losses(fits.linear_predictors(x), y))
            sizes = fits.coefficients.abs()
            each = (self.l1 * sizes + self.eta * sizes**self.power).sum(0)
            penalties.append(each.sum(1, keepdim=True) if self.family == "multinomial" else each)
        lambdas = torch.tensor(self.saved["lambdas"], dtype=torch.float64, device=self.device)
        objectives = torch.cat(losses) + lambdas[answer.places] * torch.cat(penalties)
        best, null = (
            self.reference(key).gather(0, answer.places) for key in ("objectives", "null_losses")
        )
        ratios = [((objectives - best) / null).max() / self.saved["accuracy"]]
        if answer.errors is not None:
            ratios.append((answer.errors - self.reference("errors")).abs().max() / CURVE_ACCURACY)
        return float(torch.stack(ratios).max())
