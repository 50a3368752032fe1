"""The bootstrap filter of the `particles` library, run by `benchmarks.particle`.

That library needs NumPy 1, so this file has an environment of its own. The first line of input is a
system as JSON. Each later line is a number of particles, and is answered with one log-likelihood.
"""

import json
import sys
from typing import Any

import numpy as np
import particles
from particles import distributions, state_space_models


class Quadratic(state_space_models.StateSpaceModel):
    """A Gaussian VAR(1), observed through quadratic forms. The library fixes the method names."""

    def PX0(self) -> Any:
        """Return the first state's law."""
        return distributions.MvNormal(loc=self.initial_mean, cov=self.initial_cov)

    def PX(self, t: int, xp: Any) -> Any:
        """Return a later state's law."""
        return distributions.MvNormal(loc=self.drift + xp @ self.transition.T, cov=self.shock_cov)

    def PY(self, t: int, xp: Any, x: Any) -> Any:
        """Return the yields' law."""
        padded = np.column_stack([x, np.ones(len(x))])
        squares = (padded[:, :, None] * padded[:, None, :]).reshape(len(x), -1)
        return distributions.MvNormal(loc=squares @ self.rows.T, cov=np.diag(self.error_var))


def main() -> None:
    """Answer requests until the input ends."""
    arrays = {name: np.array(value) for name, value in json.loads(input()).items()}
    panel = arrays.pop("panel")
    model = state_space_models.Bootstrap(ssm=Quadratic(**arrays), data=panel)
    for line in sys.stdin:
        run = particles.SMC(fk=model, N=int(line), collect="off")
        run.run()
        print(run.logLt, flush=True)


if __name__ == "__main__":
    main()
