"""The first steps of Cholesky's method, without pivoting."""

from typing import Any

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.numerics.format import index_bits
from nagmimo_hw.arithmetic.dataflow import READ_CLOCKS, SCALE_CLOCKS, Dataflow, Timed, product_clocks
from nagmimo_hw.arithmetic.dot import Dots
from nagmimo_hw.arithmetic.fixed import shape_of
from nagmimo_hw.arithmetic.lanes import Lanes
from nagmimo_hw.arithmetic.pipeline import named
from nagmimo_hw.flow.events import event
from nagmimo_hw.gram.cu.functions import ROOT_CLOCKS, inverse_root
from nagmimo_hw.gram.cu.passes import less
from nagmimo_hw.gram.cu.tables import tile_and_lane


class Eliminator(wiring.Component):
    """Does the first steps of Cholesky's method on ``A = I + matrix``, without pivoting.

    For each step ``k`` and column ``c > k``,

        rest(k, c) = A[k, c] - sum over i < k of conj(u[i, k]) u[i, c]
        pivot[k] = max(rest(k, k), 1),    u[k, c] = rest(k, c) / sqrt(pivot[k])

    For a row past the last step, ``rest`` is the sum over all steps: what remains once they are eliminated.
    The columns of a step are interleaved, so that none waits.

    Ports: the stream ``start`` gives the ``steps``, and the columns from ``first`` to before ``columns``; earlier
    columns stay as the last run left them. It is taken when that run is over. The stream ``query`` names an entry
    whose ``rest`` is wanted, with a ``tag``. The event ``ask`` names an entry of the matrix, and ``value`` must be
    that entry ``fetch_clocks`` later. The event ``pivot`` comes for each step whose own column is worked on.
    Latency: ``latency`` from a query's last clock to its rest, and see :meth:`clocks`.
    Bit-exact with :func:`nagmimo.gram.algorithm.rejection.cholesky` and the substitutions of ``Rejection``.
    """

    def __init__(
        self, config: GramConfig, size: int, columns: int, lanes: int, fetch_clocks: int, tag: Any = 1
    ) -> None:
        self._config, self._size, self._lanes, self._fetch_clocks = config, size, min(lanes, size), fetch_clocks
        formats, count, place = config.signal_formats, range(columns + 1), index_bits(columns)
        self.latency, self._turn = self.latencies(config, self._lanes, fetch_clocks)
        entry, part = {"row": place, "column": place}, shape_of(formats["covariance"])
        super().__init__(
            {
                "start": In(stream.Signature(data.StructLayout({"steps": count, "first": count, "columns": count}))),
                "query": In(stream.Signature(data.StructLayout(entry | {"tag": tag}))),
                "ask": Out(event(data.StructLayout(entry))),
                "value": In(data.ArrayLayout(signed(part.width + 1), 2)),
                "pivot": Out(event(data.StructLayout({"step": place, "value": part.width - 1}))),
                "rest": Out(event(data.StructLayout({"value": data.ArrayLayout(part, 2), "tag": tag}))),
            }
        )

    @staticmethod
    def array(config: GramConfig, lanes: int) -> Dots:
        """Longer chains would make every step wait."""
        word = config.formats.projection.word
        return Dots((word,), word, lanes, config.multiplier_bits, conjugate=True, chain=4)

    @staticmethod
    def multipliers(lanes: int) -> int:
        """Of the sum, of the two parts of ``u``, and of the root."""
        return 3 * lanes + 2 + 2

    @staticmethod
    def latencies(config: GramConfig, lanes: int, fetch_clocks: int) -> tuple[int, int]:
        """From an entry's last clock to its rest; and to the clock in which its ``u`` can be read."""
        formats, dots = config.signal_formats, Eliminator.array(config, lanes).latency
        rest = 1 + max(READ_CLOCKS + 1 + dots + 1, fetch_clocks + 1) + 2
        product = product_clocks(formats["covariance"].word, formats["inverse_root"].word + 1, config.multiplier_bits)
        return rest, rest + 1 + ROOT_CLOCKS + READ_CLOCKS + product + SCALE_CLOCKS + 1

    @staticmethod
    def clocks(config: GramConfig, lanes: int, fetch_clocks: int, steps: int, first: int, columns: int) -> int:
        """Of a run."""
        turn, total = Eliminator.latencies(config, min(lanes, steps), fetch_clocks)[1], 1
        for step in range(steps):
            chunks, count = max(1, -(-step // lanes)), columns - max(step, first)
            total += count * chunks + turn if step == steps - 1 else max(count * chunks, turn + 2 * chunks) + 1
        return total

    def elaborate(self, platform: Any) -> Module:
        flow, formats = (
            Dataflow(Module(), self._config.multiplier_bits, self._config.factors_in_luts),
            self._config.signal_formats,
        )
        m, token, lanes = flow.m, self._sequence(flow), self._lanes
        covariance, projection, chunks = formats["covariance"], formats["projection"], -(-self._size // lanes)
        flow.emit(self.ask, 0, token.valid, row=token.row, column=token.column)
        u = Lanes(flow, "u", data.ArrayLayout(shape_of(projection), 2), lanes, index_bits(chunks), len(token.row.value))
        # Lanes of this step and later ones still hold an earlier run.
        array = self.array(self._config, lanes)
        earlier = [
            [flow.apply("earlier", lambda x, terms, lane=lane: Mux(terms > lane, x, 0), x, token.terms) for x in parts]
            for lane, parts in enumerate(u.read_skewed(array.cascade, token.chunk, token.row))
        ]
        column = u.read_skewed(array.cascade, flow.later(token.chunk, 1), token.column)
        [products] = flow.through("dot", array, [earlier], column)
        sums = [flow.running("sum", part, token.starts, chunks, 1) for part in products]
        entry, one = Timed(m, self.value, "value", self._fetch_clocks).items(), 1 << covariance.fraction
        entry[0] = flow.apply("loaded", lambda x, is_pivot: x + Mux(is_pivot, one, 0), entry[0], token.is_pivot)
        exact = less(flow, entry, 2 * projection.fraction - covariance.fraction, sums)
        rests = [flow.stored("rest", part, 2 * projection.fraction, covariance) for part in exact]
        flow.emit(self.rest, self.latency - 1, token.answers, value=rests, tag=token.tag)

        pivot = flow.apply("pivot", lambda x: Mux(x < one, one, x)[: covariance.word - 1], rests[0])
        flow.emit(self.pivot, pivot.time, token.is_pivot, step=token.row, value=pivot)
        root, shift = inverse_root(flow, pivot, covariance.fraction)
        halvings = range(covariance.integer_bits // 2 + 1)
        roots = flow.memory(
            "root", data.StructLayout({"root": root.value.shape(), "shift": halvings}), index_bits(self._size)
        )
        roots.write(token.is_pivot, [token.row], [root, shift])
        own = roots.read(flow.later(token.row, root.time)).fields()
        fraction = covariance.fraction + formats["inverse_root"].fraction
        solved = [flow.halved("u", flow.product("scaled", x, own.root), fraction, own.shift, projection) for x in rests]
        chunk, lane = tile_and_lane(flow, flow.later(token.row, solved[0].time), self._size, lanes)
        u.write(token.solves, lane, [chunk, token.column], solved, before=self._turn - 1)
        return m

    def _sequence(self, flow: Dataflow) -> Any:
        m, run, query, lanes = flow.m, self.start.payload, self.query.payload, self._lanes
        step, column, terms_done = (Signal.like(run.columns, name=name) for name in ("step", "column", "terms_done"))
        chunk, wait = Signal(index_bits(-(-self._size // lanes))), Signal(range(self._turn + 1))
        steps, issues, is_second, is_first = Signal.like(run.steps), Signal(), Signal(), Signal()
        is_query = named(m, ~self.start.valid, "is_query")
        terms = named(m, (Mux(is_query, steps, step) - terms_done)[: len(step)], "terms")
        ends = named(m, terms <= lanes, "ends_entry")
        with m.If(issues):
            m.d.sync += [chunk.eq(Mux(ends, 0, chunk + 1)), terms_done.eq(Mux(ends, 0, terms_done + lanes))]
        m.d.sync += wait.eq(wait - wait.any())
        with m.FSM():
            with m.State("IDLE"):
                m.d.comb += [issues.eq(is_query & self.query.valid), self.query.ready.eq(is_query & ends)]
                m.d.sync += [step.eq(0), column.eq(run.first), is_first.eq(1)]
                with m.If(self.start.valid):
                    m.d.sync += steps.eq(run.steps)
                    m.next = "ROW"
            with m.State("ROW"):
                m.d.comb += issues.eq(1)
                with m.If(ends):
                    is_last_column, is_last_step = column + 1 >= run.columns, step + 1 >= run.steps
                    m.d.sync += [column.eq(column + 1), is_first.eq(0), is_second.eq(is_first)]
                    # The next step starts with the column that is this one's first or second.
                    with m.If(is_first | is_second | is_last_step):
                        m.d.sync += wait.eq(self._turn - 1)
                    with m.If(is_last_column):
                        m.next = "WAIT"
            with m.State("WAIT"):
                m.d.sync += [column.eq(Mux(run.first > step, run.first, step + 1)), is_first.eq(1)]
                with m.If(~wait.any()):
                    m.d.sync += step.eq(step + 1)
                    m.d.comb += self.start.ready.eq(step + 1 >= run.steps)
                    with m.If(self.start.ready):
                        m.next = "IDLE"
                    with m.Else():
                        m.next = "ROW"
        is_whole, bits = issues & ends, len(query.row)
        fields = {"row": Mux(is_query, query.row, step)[:bits], "column": Mux(is_query, query.column, column)[:bits]}
        fields |= {"chunk": chunk, "terms": terms, "starts": chunk == 0, "tag": query.tag}
        pulses = {"valid": issues, "answers": is_whole & is_query, "is_pivot": is_whole & ~is_query & (column == step)}
        pulses["solves"] = is_whole & ~is_query & (column != step)
        return flow.token(fields, pulses)
