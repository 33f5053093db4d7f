import click

from nagmimo_cli import output
from nagmimo_cli.options import Design, design_options, detector_option


@click.command("cost")
@click.option(
    "--word-bits", type=click.IntRange(1, 128), help="Bits of every real value.  [default: the design's formats]"
)
@click.option(
    "--coherence", type=click.IntRange(1, 10**9), default=14, show_default=True, help="Vectors that share an H."
)
@click.option("--soft", is_flag=True, help="Count the work for LLRs too.")
@detector_option("fixed,lmmse,kbest,ep,nag_mcmc,de_admm,de_lama,de_ep,de_newton")
@design_options
def command(
    word_bits: int | None, coherence: int, soft: bool, detectors: str, design: Design, seed: int, as_json: bool
) -> None:
    """Count multiplications and link bits for one vector."""
    from nagmimo.link.traffic import link_bits
    from nagmimo_sim.baselines.catalogue import detectors_for
    from nagmimo_sim.baselines.complexity import complexity

    config = design.resolve()
    counts = {
        label: complexity(config, one, word_bits, soft) for label, one in detectors_for(config, detectors).items()
    }
    work = {
        label: count and {name: round(value) for name, value in count._asdict().items()}
        for label, count in counts.items()
    }
    alone = {topology: round(bits) for topology, bits in link_bits(config, word_bits, 1, soft).items()}
    spread = link_bits(config, word_bits, coherence, soft)
    if as_json:
        links = {"link_bits": alone, "coherence": coherence, "link_bits_over_coherence": spread, "word_bits": word_bits}
        output.print_json(links | {"detectors": work, "soft": soft, "config": config.to_dict()})
        return
    click.echo(f"{output.describe(config)}, for one vector\n")
    rows = [[label, *(count.values() if count else ["no fixed count"] * 3)] for label, count in work.items()]
    output.print_table(["detector", "real multiplications: CU", "one DU", "link bits, star"], rows)
    click.echo()
    links_of_ours = [[topology, str(bits), f"{spread[topology]:.0f}"] for topology, bits in alone.items()]
    output.print_table(
        ["bits on the CU's links", "a new H each vector", f"one H for {coherence} vectors"], links_of_ours
    )
