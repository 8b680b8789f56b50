"""One pass of a run: its batches, here and with helpers, added up in their order."""

from collections import deque
from collections.abc import Callable

from ...bus.clock import to_seconds
from ...bus.links.statistics import RunStatistics
from ..assembly.batches import batch_count
from ..assembly.plan import Plan
from ..assembly.wiring import sent_needs
from ..scoring.observer import Scores
from ..scoring.passes import Pass
from .helpers import Helpers
from .run_batch import BatchRunner, Done, Means


def run_pass(
    plan: Plan,
    means: Means,
    runner: BatchRunner,
    helpers: Helpers,
    progress: Callable[[float], None],
) -> Pass:
    """`progress` is told the share of the pass that is done. The first batch always runs here."""
    scores, totals = Scores(plan), RunStatistics(runner.wiring.links())
    waiting, done = deque(runner.batches()), dict[int, list[Done]]()
    numbers, count, added = [batch.number for batch in waiting], len(waiting), 0
    helpers.begin(plan, means, waiting, done)

    def tell(now: int) -> None:
        progress((added + len(done) + helpers.under_way + now / plan.end) / count)

    with runner.opened():
        while waiting or helpers.await_any():
            if waiting:
                batch = waiting.popleft()
                done[batch.number] = runner.run(batch, tell)
            else:
                tell(0)
            while added < count and numbers[added] in done:
                for part, snapshots in done.pop(numbers[added]):
                    scores.add(part)
                    for node, snapshot in snapshots:
                        totals.enter(node, snapshot)
                added += 1
        pids = dict(runner.pids)
    sent = {centre: sent_needs(plan, centre) for centre in plan.spec.centres}
    seconds = batch_count(plan) * to_seconds(plan.end)
    return Pass(plan, scores, totals, pids, seconds, sent, runner.passages)
