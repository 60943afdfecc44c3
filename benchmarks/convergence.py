"""Does a narrow, bent posterior converge in every fold? Needs ../shared/measurements."""

from common import measured, pool, verdict

import corrfit

if __name__ == "__main__":
    with pool() as executor:
        result = corrfit.compare(
            measured("r134a-plain-tube.csv"),
            "liu-winterton",
            set={"fluid": "R134a"},
            group="series",
            executor=executor,
        )
    verdict(result.best.converged and "not-converged" not in [n.code for n in result.warnings])
