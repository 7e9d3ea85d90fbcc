"""Fits the diabetes data on the GPU from four threads at once, and compares each fit with the CPU's."""

import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Literal

import numpy as np

import proxfit


def main() -> None:
    table = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1)

    def fit(alpha: float, device: Literal["cpu", "gpu"] = "gpu") -> proxfit.Lasso:
        model = proxfit.Lasso(alpha, standardize=True, device=device)
        return model.fit(table[:, :-1], table[:, -1])

    alphas = [8.0, 4.0, 2.0, 1.0]
    with ThreadPoolExecutor(len(alphas)) as threads:
        for alpha, model in zip(alphas, threads.map(fit, alphas), strict=True):
            difference = np.abs(model.predict(table[:, :-1]) - fit(alpha, "cpu").predict(table[:, :-1]))
            print(f"- alpha {alpha}: gap {model.dual_gap_:.1e} on {model.device_name_}")
            # A relative gap of 1e-8 leaves predictions within 1e-4 of the target's deviation.
            if not model.converged_ or np.sqrt(np.mean(difference**2)) > 2e-4 * table[:, -1].std():
                sys.exit("The GPU's fit did not converge, or differs from the CPU's.")


if __name__ == "__main__":
    main()
