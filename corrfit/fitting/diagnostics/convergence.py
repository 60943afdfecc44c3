"""Whether the sampler converged."""

from collections.abc import Iterator

from corrfit.errors import Notice
from corrfit.fitting.sampler import nuts


def not_converged(chains: nuts.Chains) -> Iterator[Notice]:
    if not chains.converged(nuts.FULL):
        yield Notice(
            "not-converged",
            f"The sampler did not converge, even on a second, more careful run (R-hat "
            f"{chains.r_hat:.3f}, ESS {chains.ess:.0f}, {chains.divergences} divergences). Do not "
            "design with this fit. --fix a coefficient that the data cannot settle, or give it a "
            "--prior or --start.",
        )
