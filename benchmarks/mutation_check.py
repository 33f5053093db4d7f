"""Do the benches notice wrong Verilog? Makes random one-place changes to the export, and runs the benches on each.

All the changes go into one build, each behind a test of the variable MUTANT, so that only the runs take time.
Each check draws them with the same two seeds. It fails on a survivor that survivors.toml does not explain.

    python benchmarks/mutation_check.py [gradient] [gram] [receiver] [pairs] [dma]
"""

import os
import random
import re
import sys
import tomllib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from nagmimo import Config
from nagmimo.gram.design.config import GramConfig
from nagmimo_hw import to_verilog
from nagmimo_sim import SimulationError, cosim
from nagmimo_sim.engine import simulation_of
from nagmimo_sim.receiver.campaign import Campaign
from nagmimo_sim.simulator.build import DESIGN_FILE
from nagmimo_sim.simulator.program import compiled

SEEDS = 1, 2
EXPLAINED, FOLDER = Path(__file__).with_name("survivors.toml"), Path("build/mutants")
#: Narrow enough for every rounded signal to saturate now and then, with LLRs fine enough to show small errors.
FORMATS = {"residual": "s8/5", "gradient": "s9/7", "batch_gradient": "s9/7", "llr": "s16/10"}
#: Three tiles and three groups, since a counter of one bit cannot tell adding from subtracting.
CONFIG = Config(antennas=25, users=5, clusters=5, antenna_lanes=2, user_lanes=2, contexts=3, samples=3, formats=FORMATS)
#: For each top: how many changes, which modules get them, and the bench that is run first.
PLAN = {"du": (20, r"nagmimo_du", "traffic_idle_stall"), "detector": (40, r"nagmimo_c(?!luster_core_du)", "settings")}
#: Short enough to saturate, in a design with three tiles, three groups and two cores.
GRAM_FORMATS = {"channel": "s13/12", "received": "s10/10", "gram": "s15/14", "matched": "s14/14", "matrix": "s15/4"}
GRAM_FORMATS |= {"factor": "s15/9", "coefficient": "s10/5", "estimate": "s11/10", "cost": "s9/3", "llr": "s14/8"}
GRAM_SIZES = {"antennas": 15, "users": 3, "clusters": 3, "antenna_lanes": 2, "user_lanes": 1, "samplers": 3, "cores": 2}
GRAM = Config(engine="gram", qam=64, **GRAM_SIZES, contexts=16, channel_slots=4, formats=GRAM_FORMATS)
#: A receiver's own blocks, with three tiles and three groups, and two samples to look past the interferers with.
RECEIVER_SIZES = {"antennas": 32, "users": 3, "clusters": 2, "antenna_lanes": 6, "user_lanes": 1, "samplers": 1}
RECEIVER_FORMATS = GRAM_FORMATS | {"covariance": "s19/5", "projection": "s15/8", "drift": "s13/12", "time": "s10/8"}
#: With too small a range, so that every lane of the estimator and of the weigher saturates in both directions.
RECEIVER_FORMATS |= dict.fromkeys(["channel", "received", "interference", "slope"], "s12/12") | {"pilot": "s18/19"}
RECEIVER = Config(
    engine="gram",
    receiver=True,
    **RECEIVER_SIZES,
    interference_columns=5,
    input_format="bfp9",
    formats=RECEIVER_FORMATS,
    contexts=16,
    channel_slots=4,
    filter_lanes=2,
    rejection_workers=2,
    multiplier_bits=64,
)
#: The awkward slots that have the most pilots and an interferer. Only they reach a descriptor's last sets of probes.
CROWDED = [36, *range(239, 2200, 280)]
#: Without the FIFOs inside them, which are Amaranth's own.
NEW_BLOCKS = (
    r"nagmimo_(?!\w*_(fifo|ends)$)"
    r"\w*(front_end|weigher|products$|rejector|report|dispatcher|slope_scaler|traveller|corrector)"
)
#: Only a detector that is no receiver has a divider.
EXTENDED = GRAM.replace(interference_columns=2, drift_rounds=1)
#: With an odd column left over.
PAIRED = GRAM.replace(users=5, user_lanes=2, column_pairs=True)
BEHIND_DMA = Config(engine="gram", antennas=6, users=3, clusters=2, antenna_lanes=2, user_lanes=1, samplers=1)
ENGINES = {
    "pairs": (PAIRED, {"du": (20, r"nagmimo_du_core_correlator", "traffic_idle_block")}),
    "dma": (BEHIND_DMA, {"dma": (20, r"nagmimo_dma(?!\w*_fifo$)", "malformed")}),
    "receiver": (EXTENDED, {"du": (2, r"nagmimo_du_core_divider", "malformed")}),
    "gradient": (CONFIG, PLAN),
    "gram": (GRAM, {"du": (20, r"nagmimo_du", "traffic_idle_block"), "detector": (60, r"nagmimo_cu", "settings")}),
}

READ_ONCE = r"[]{ static const int chosen = std::atoi(std::getenv(\"MUTANT\")); return chosen; }()"
SWAPS = {
    "+": "-",
    "-": "+",
    "*": "+",
    "&": "|",
    "|": "&",
    "^": "|",
    "==": "!=",
    "!=": "==",
    "<": ">=",
    ">": "<=",
    ">=": "<",
    "<=": ">",
}
OPERATOR = re.compile(r"^( *assign [^=]+ = )([^?;{}]+) (==|!=|<=|>=|[-+*&|^<>]) ([^?;{}]+);$")
#: Swapping its sign would change nothing.
PLUS_ZERO = re.compile(r"[-+] \d+'h0+;$")
CONDITION = re.compile(r"^( *assign [^=]+ = | *if \()(?!wake_at_start)([^?;{}()]+)( \? .*;|\) begin)$")
#: A statement of a module: one line, or a block that is indented further.
STATEMENT = re.compile(r"^  (?!end)\S.*\n(?:(?:   |  end|  \);).*\n)*", re.MULTILINE)
TARGET = re.compile(r"^ *(?:assign )?(\w+|\{.*?\})(?:\[.*?\])? <?= ", re.MULTILINE)


def unread_lines(verilog: str) -> set[int]:
    """Those whose values reach no port of their module. Synthesis removes them, and no bench could see a change."""
    unread: set[int] = set()
    for module in re.finditer(r"(?ms)^module .*?^endmodule", verilog):
        needed, waiting, line, place = set[str](), [], verilog.count("\n", 0, module.start()), 0
        for statement in STATEMENT.finditer(module[0]):
            text, line, place = statement[0], line + module[0].count("\n", place, statement.start()), statement.start()
            names = set(re.findall(r"\w+", text))
            if text.startswith(("  output", "  nagmimo_")):
                needed |= names
            elif text.startswith(("  assign", "  always")):
                targets = set(re.findall(r"\w+", " ".join(TARGET.findall(text))))
                waiting.append((targets, names, range(line, line + text.count("\n"))))
        while read := [names for targets, names, _ in waiting if targets & needed]:
            waiting = [entry for entry in waiting if not entry[0] & needed]
            needed.update(*read)
        unread.update(*(lines for *_, lines in waiting))
    return unread


def mutate(verilog: str, count: int, modules: str, seed: int) -> tuple[str, list[str]]:
    """The text with every change in it, and a description of each."""
    lines, sites, module = verilog.splitlines(), [], ""
    for number, line in enumerate(lines):
        if line.startswith("module "):
            module = re.split(r"[ (]", line)[1]
        elif re.match(modules, module) and (OPERATOR.match(line) or CONDITION.match(line)):
            sites.append((number, module))
    idle = unread_lines(verilog) | {number for number, line in enumerate(lines) if PLUS_ZERO.search(line)}
    drawn = [site for site in random.Random(seed).sample(sites, count + 10) if site[0] not in idle]
    descriptions = []
    for mutant, (number, module) in enumerate(sorted(drawn[:count]), start=1):
        chosen = f'($c32("{READ_ONCE}") == {mutant})'
        descriptions.append(f"{module}, line {number + 1}: {lines[number].strip()}")
        if found := OPERATOR.match(lines[number]):
            start, left, operator, right = found.groups()
            lines[number] = f"{start}{chosen} ? {left} {SWAPS[operator]} {right} : {left} {operator} {right};"
        elif found := CONDITION.match(lines[number]):
            lines[number] = f"{found[1]}({chosen} ^ ({found[2]} != 0)){found[3]}"
    return "\n".join(lines), descriptions


def passes(engine: str, top: str, file: Path, mutant: int) -> bool:
    os.environ["MUTANT"] = str(mutant)
    config, plan = ENGINES[engine]
    first = [plan[top][2]] + ["closed_loop"] * (top == "du")
    try:
        stages = first, [name for name in simulation_of(config).benches(config)[top] if name not in first[:1]]
        return all(
            cosim(config, top=top, frames=3, benches=benches, verilog=file, coverage=False).passed for benches in stages
        )
    except SimulationError:
        if mutant == 0:
            raise
        return False


def receiver_passes(program: Path, mutant: int) -> bool:
    """Under the compiled harness, since a group takes thousands of clocks."""
    os.environ["MUTANT"] = str(mutant)
    assert isinstance(RECEIVER, GramConfig)
    campaign = Campaign(RECEIVER, program)
    # Most changes fail the first run, which is short.
    runs = [partial(campaign.slots, [1], 1, 0, 2)]
    runs += [
        partial(campaign.slots, range(seed, 80, 20), 4 + seed % 2, seed, [5, 48][seed % 5 == 4]) for seed in range(20)
    ]
    runs += [partial(campaign.slots, CROWDED, 16, 0, 2), partial(campaign.timing, 12)]
    runs += [partial(campaign.malformed, 0), partial(campaign.out_of_range, 0), partial(campaign.reset, 0)]
    try:
        return not any(run()["wrong"] for run in [*runs, partial(campaign.any_values, 0, slice(300))])
    except SimulationError:
        if mutant == 0:
            raise
        return False


def survivors_of(pool: ProcessPoolExecutor, check: Callable[[int], bool], descriptions: list[str]) -> list[str]:
    unchanged, *results = pool.map(check, range(len(descriptions) + 1))
    if not unchanged:
        sys.exit("The design fails with no change made, so nothing can be learnt.")
    return [description for description, survived in zip(descriptions, results, strict=True) if survived]


def drawn_and_survivors(pool: ProcessPoolExecutor, name: str, seed: int) -> tuple[int, list[str]]:
    """The Verilog stays in ``FOLDER``, for whoever has to explain a survivor."""
    (config, plan), survivors, total = ENGINES[name], [], 0
    for top, (count, modules, _) in plan.items():
        text, descriptions = mutate(to_verilog(config, top), count, modules, seed)
        (file := FOLDER.resolve() / f"{name}_{top}_{seed}.v").write_text(text)
        survivors += survivors_of(pool, partial(passes, name, top, file), descriptions)
        total += len(descriptions)
    if name == "receiver":
        text, descriptions = mutate(to_verilog(RECEIVER, "detector"), 40 - total, NEW_BLOCKS, seed)
        (FOLDER / f"{name}_detector_{seed}.v").write_text(text)
        survivors += survivors_of(pool, partial(receiver_passes, compiled(RECEIVER, {DESIGN_FILE: text})), descriptions)
        total += len(descriptions)
    return total, survivors


def unexplained(pool: ProcessPoolExecutor, name: str) -> list[str]:
    totals, by_seed = zip(*(drawn_and_survivors(pool, name, seed) for seed in SEEDS), strict=True)
    survivors, total = [one for own in by_seed for one in own], sum(totals)
    reasons = tomllib.loads(EXPLAINED.read_text()).get(name, {})
    print(f"{name}: the benches caught {total - len(survivors)} of {total} changes, {1 - len(survivors) / total:.0%}.")
    for one in survivors:
        print(f"  Survived: {one}\n    {reasons.get(one, 'It has no explanation.')}", flush=True)
    return [one for one in survivors if one not in reasons]


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - ENGINES.keys():
        sys.exit(f"There is no check {min(unknown)}. Choose among {', '.join(ENGINES)}.")
    FOLDER.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor() as workers:
        left = [one for check in sys.argv[1:] or ENGINES for one in unexplained(workers, check)]
    if left:
        sys.exit(f"Make a bench catch each of those {len(left)}, or say in {EXPLAINED.name} why it survives.")
