"""From the DUs' operands to the CU's sums. The definitions are ``sums`` and ``rejection`` of the plain algorithm."""

from numpy.typing import NDArray

from nagmimo.gram.algorithm.du import BLANK
from nagmimo.gram.kernel import du, rejection
from nagmimo.gram.kernel.block import peak_of, precision_within
from nagmimo.gram.kernel.doubles import power_of_two
from nagmimo.gram.kernel.memory import Sites, Units
from nagmimo.gram.kernel.plan import GramConstants, ReceptionConstants
from nagmimo.kernel.arithmetic import Rule
from nagmimo.kernel.simd import LANES, inline, load, outlined, save

#: In place of a site's precision: its columns are new, and not yet factorised.
_NO_FACTORS = 0.0


@outlined
def of_columns(reception: ReceptionConstants, rule: Rule, units: Units, sites: Sites) -> None:
    """Sums ``N^H N``, which neighbouring blocks often share."""
    N, counts = units.interference, sites.saturations
    for site, out in enumerate(sites.summed):
        exponent = du.sum_grams(N, reception.columns, _span(units, sites, site), units.message, out, rule, counts)
        sites.summed_exponents[site], sites.precision[site] = exponent + rule.shift, _NO_FACTORS


@inline
def of_block(
    plan: GramConstants,
    reception: ReceptionConstants,
    units: Units,
    sites: Sites,
    rounds: int,
    noise_var: float,
    counts: NDArray,
) -> None:
    """Fills ``units.gram`` and, if there are drift ``rounds``, ``units.motion``; and their exponents."""
    H, every, message, exponents = units.channel, (0, len(units.channel.exponents)), units.message, units.exponents
    if reception.columns:
        exponents[0], exponents[1] = _reject_in_block(plan, reception, units, sites, rounds, noise_var, counts)
        return
    exponents[0] = du.sum_grams(H, plan.users, every, message, units.gram, plan.rules.gram, counts)
    if rounds:
        exponents[1] = du.sum_matched(H, units.slope, every, message, units.motion, plan.rules.matched, counts)


@inline
def hold_vector(
    plan: GramConstants,
    reception: ReceptionConstants,
    units: Units,
    sites: Sites,
    lane: int,
    exponents: NDArray,
    counts: NDArray,
) -> None:
    """Fills a lane of ``units.matched`` and ``exponents``, or leaves that to :func:`reject_in_vectors`."""
    H, y, message, rule = units.channel, units.received, units.message, plan.rules.matched
    if not reception.columns:
        every, out = (0, len(H.exponents)), units.matched[lane : lane + 1]
        exponents[lane] = du.sum_matched(H, y, every, message, out, rule, counts)
        return
    for site in range(len(sites.precision)):
        for matrix, held in ((H, sites.held_wanted), (units.interference, sites.held_unwanted)):
            out = held[site][lane : lane + 1]
            exponent = du.sum_matched(matrix, y, _span(units, sites, site), message, out, rule, counts)
            _over_noise(reception, sites, site, out, exponent + rule.shift, counts)


@outlined
def reject_in_vectors(
    reception: ReceptionConstants,
    rule: Rule,
    units: Units,
    sites: Sites,
    lanes: int,
    exponents: NDArray,
    counts: NDArray,
) -> None:
    du.clear(units.matched)
    exponents[:] = BLANK
    for site in range(len(sites.precision)):
        wanted = sites.held_wanted[site][:lanes]
        rejection.remove(reception, sites, site, sites.held_unwanted[site][:lanes], wanted, counts)
        for lane in range(lanes):
            exponents[lane] = _send(reception, wanted[lane], 0, units.matched[lane], exponents[lane], rule, counts)


@outlined
def _reject_in_block(
    plan: GramConstants,
    reception: ReceptionConstants,
    units: Units,
    sites: Sites,
    rounds: int,
    noise_var: float,
    counts: NDArray,
) -> tuple[int, int]:
    H, N, message = units.channel, units.interference, units.message
    triangle, product = plan.rules.gram, plan.rules.matched
    gram_exponent = motion_exponent = BLANK
    du.clear(units.gram)
    du.clear(units.motion)
    for site in range(len(sites.precision)):
        span = _span(units, sites, site)
        of_gram = du.sum_grams(H, plan.users, span, message, sites.gram, triangle, counts) + triangle.shift
        of_cross = du.sum_matched(N, H, span, message, sites.unwanted, product, counts) + product.shift
        gram_peak, covariance_peak = (
            peak_of(sites.gram, of_gram),
            peak_of(sites.summed[site], sites.summed_exponents[site]),
        )
        resolution = max(gram_peak, covariance_peak) - reception.span_bits
        precision, exponent = precision_within(plan, sites.roots, resolution, noise_var, counts)
        _factorise(plan, reception, sites, site, precision, exponent - plan.fractions.reciprocal, counts)
        _over_noise(reception, sites, site, sites.gram, of_gram, counts)
        _over_noise(reception, sites, site, sites.unwanted, of_cross, counts)
        rejection.remove_from_gram(reception, sites, site, counts)
        gram_exponent = _send(reception, sites.gram, 0, units.gram, gram_exponent, triangle, counts)
        if rounds:
            wanted, unwanted = sites.wanted, sites.unwanted
            of_wanted = du.sum_matched(H, units.slope, span, message, wanted, product, counts) + product.shift
            of_unwanted = du.sum_matched(N, units.slope, span, message, unwanted, product, counts) + product.shift
            between = gram_peak + covariance_peak >> 1
            lift = min(gram_peak - peak_of(wanted, of_wanted), between - peak_of(unwanted, of_unwanted))
            _over_noise(reception, sites, site, wanted, of_wanted + lift, counts)
            _over_noise(reception, sites, site, unwanted, of_unwanted + lift, counts)
            rejection.remove(reception, sites, site, unwanted, wanted, counts)
            motion_exponent = _send(reception, wanted, -lift, units.motion, motion_exponent, product, counts)
    return gram_exponent, motion_exponent


@inline
def _factorise(
    plan: GramConstants,
    reception: ReceptionConstants,
    sites: Sites,
    site: int,
    precision: float,
    exponent: int,
    counts: NDArray,
) -> None:
    """Unless the site has the factors already, for these columns and this precision."""
    own = sites.factor_saturations[site]
    if precision != sites.precision[site] or exponent != sites.precision_exponents[site]:
        sites.precision[site], sites.precision_exponents[site], own[:] = precision, exponent, 0
        for lane in range(0, len(sites.covariance), LANES):
            save(sites.covariance, lane, load(sites.summed[site], lane))
        _over_noise(reception, sites, site, sites.covariance, sites.summed_exponents[site], own)
        rejection.factorise(plan, reception, sites, site, own)
    for signal in range(len(counts)):
        counts[signal] += own[signal]


@inline
def _span(units: Units, sites: Sites, site: int) -> tuple[int, int]:
    each = len(units.channel.exponents) // len(sites.precision)
    return site * each, (site + 1) * each


@inline
def _over_noise(
    reception: ReceptionConstants, sites: Sites, site: int, sums: NDArray, exponent: int, counts: NDArray
) -> None:
    """``exponent`` is that of the sums, counted as integers."""
    rule = reception.rules.covariance
    power = power_of_two(exponent + sites.precision_exponents[site] - rule.shift)
    du.rescale(sums, sums.size, sites.precision[site], power, rule, counts)


@inline
def _send(
    reception: ReceptionConstants,
    remains: NDArray,
    exponent: int,
    out: NDArray,
    summed: int,
    rule: Rule,
    counts: NDArray,
) -> int:
    """Adds what a site has left to ``out``, whose exponent is ``summed``. Returns the new one."""
    exponent = du.normalise(remains, remains.size, exponent + reception.rules.covariance.shift, rule, counts)
    return du.add(out, summed, remains, exponent, rule)
