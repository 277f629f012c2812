"""The arrays of one run: making them, advancing them, and making room in those that grow."""

import copy

import numpy as np

from abm.by_group.arrays import blank_groups, give, going_on
from abm.by_group.records import with_groups_columns
from abm.kernels import data
from abm.kernels.bits import Word, Words
from abm.kernels.queue import BLOCK, is_crowded
from abm.kernels.sorting import RANKS
from abm.kernels.step import advance
from abm.settings import Tracing
from abm.world import World
from planner.compiled import without_dispatch
from planner.durations import distribution
from planner.forecast.winding_down import LONGEST_AFTER_DAYS
from planner.measures.settings import POOL_LAYER
from planner.policy import Orders
from planner.surveillance.reporting import Events
from planner.trajectory import PATH_COLUMNS, Activity, State

HEAD_COUNTS = (*State._fields, *Activity._fields, *data.AGENT_COLUMNS)
ORDER_COLUMNS = slice(
    *(PATH_COLUMNS.index(name) for name in (Orders._fields[0], Activity._fields[0]))
)
EVENTS_A_FIRST_CASE = 2
"""Its onset, and its report or its interview. Any alert goes with the events of every person."""
SINGLE_POSTS = 16


def _headroom(world: World) -> int:
    """A round of tests adds two events a person at most, and an interview one for each contact."""
    pool = world.contacts.pool
    meetings = (world.tracers.oldest_days + 2) * (pool.meetings_per_day.max() + 1 / world.step_days)
    imports = 2 * world.disease.imports_per_day * world.step_days + 100
    return int(2 * world.agents + world.contacts.most_edges + meetings + imports)


def _steps_reached(world: World) -> int:
    """The most steps that one event can post to: by a round of results or notices, or singly."""
    tracing = world.tracing or Tracing()
    delays = (world.conditions.testing.delay_days, tracing.delay_days)
    return world.steps_in(max(distribution(delay).longest for delay in delays)) + SINGLE_POSTS


def _queue(world: World, first_cases: int) -> data.Queue:
    counters = np.zeros(1, data.COUNTERS)
    for name in ("step", "placed_step", "free_block", "last_test_place"):
        counters[name] = data.NONE
    steps = world.steps + world.steps_in(LONGEST_AFTER_DAYS)
    lists = np.zeros((steps * world.timing.queued, 2), np.int32)
    lists[:, BLOCK] = data.NONE
    headroom = spare_blocks = blocks = 0
    if world.timing.queued:
        headroom, at_first = _headroom(world), EVENTS_A_FIRST_CASE * first_cases
        # Each step that events are posted to may begin a block.
        spare_blocks = headroom // data.BLOCK_EVENTS + min(_steps_reached(world), steps)
        blocks = (world.agents + at_first) // data.BLOCK_EVENTS + min(at_first, steps)
        blocks += spare_blocks
    return data.Queue(
        counters=counters,
        blocks=np.zeros((blocks, data.BLOCK_EVENTS), data.EVENT),
        next_block=np.zeros(blocks, np.int32),
        lists=lists,
        in_order=np.zeros(blocks * data.BLOCK_EVENTS, data.EVENT),
        bucket_ends=np.zeros(2 * RANKS + world.agents * world.timing.queued, np.int32),
        heap=np.zeros(blocks * data.BLOCK_EVENTS, data.EVENT),
        headroom=headroom,
        spare_blocks=spare_blocks,
        awaiting_test=np.zeros(world.agents * world.tests.signalling, np.int32),
    )


def _line_list(people: int) -> data.LineList:
    return data.LineList(
        lines=np.zeros(people, data.LINE),
        used=np.zeros(1, np.int64),
        latest=np.zeros(people, np.int32),
    )


def _history(world: World, tracers: data.Tracers) -> data.TracingHistory:
    words, traced = -(-world.agents // 64), world.agents * (tracers.depth > 0)
    noted_steps = 1 << (world.steps_in(tracers.oldest_days) + 1).bit_length()
    return data.TracingHistory(
        whereabouts=np.zeros((noted_steps, 2, words), np.uint64),
        closed=np.zeros((noted_steps, world.contacts.layers.layer_weight.size + 1)),
        interviewed=np.zeros((tracers.depth, words), np.uint64),
        last_infectee=np.zeros(traced, np.int32),
        previous_infectee=np.zeros(traced, np.int32),
        coverage=world.coverage,
    )


def _no_measures(world: World) -> data.Measures:
    names = world.contacts.layer_names
    return data.Measures(
        keep_home=False,
        transmits=np.zeros(0),
        risk=np.zeros(0, np.float32),
        closed=np.zeros(0),
        in_groups=world.contacts.in_groups,
        community=names.index(POOL_LAYER) if POOL_LAYER in names else data.NONE,
    )


def _tallies(layers: int, bands: Words, steps: int) -> data.Tallies:
    return data.Tallies(
        infections=np.zeros(layers + 2, np.int64),
        bands=bands,
        deaths=np.zeros(len(bands), np.int64),
        confined=np.zeros((steps, len(bands), data.OTHERWISE + 1)),
    )


def traits(world: World) -> data.Traits:
    return data.Traits(
        obeys_orders=world.conditions.population.compliance,
        obeys_isolation=world.conditions.testing.compliance,
        has_app=world.tracing.app_uptake if world.tracing else 0.0,
    )


def blank_engine(
    world: World, key: Word, first_cases: int, line_list: bool, widest: data.Tracers
) -> data.Engine:
    """Large arrays take memory only as they are written to, so unused parts cost nothing.

    The history is kept for the `widest` tracing that may come, which then finds earlier contacts.
    """
    agents, words = world.agents, -(-world.agents // 64)
    return data.Engine(
        key=key,
        step_days=world.step_days,
        timing=world.timing,
        durations=world.durations,
        disease=world.disease,
        mixing=world.mixing,
        tests=world.tests,
        tracers=world.tracers,
        layers=world.contacts.layers,
        pool=world.contacts.pool,
        measures=_no_measures(world),
        groups=blank_groups(world),
        people=data.People(
            agents=agents,
            sets=np.zeros((data.SET_COUNT, words), np.uint64),
            infection=np.zeros(agents, data.INFECTION),
            frailty=world.contacts.frailty,
            roles=world.contacts.roles,
            status=np.zeros(agents * (world.tests.signalling or widest.depth > 0), data.STATUS),
            schedule=np.zeros(agents * (world.stages.spread.by_duration < 1), data.SCHEDULE),
            absence=np.zeros(agents * world.weekly, np.float32),
        ),
        cases=data.Cases(
            current=np.zeros(1, np.int64),
            natural_history=np.zeros(agents, data.CASE),
            due=np.zeros(agents, np.float32),
            new_count=np.zeros(1, np.int64),
            new=np.zeros(agents, data.NEW_INFECTION),
            busy=np.zeros(data.BLOCK_CASES, np.int32),
            totals=np.zeros(1, data.TOTALS),
        ),
        history=_history(world, widest),
        queue=_queue(world, first_cases),
        line_list=_line_list(agents * line_list),
        tallies=_tallies(
            world.contacts.layers.layer_weight.size, world.contacts.age_bands, world.steps
        ),
        records=np.zeros(world.steps + 1, data.RECORD),
    )


def branch_off(engine: data.Engine, steps: int) -> data.Engine:
    """A copy that can go on by itself up to `steps`. It keeps no line list, and no ages."""
    records = np.zeros(steps + 1, data.RECORD)
    records[: engine.records.size] = engine.records[: records.size]
    changing = {
        name: copy.deepcopy(getattr(engine, name))
        for name in ("measures", "people", "cases", "history", "queue")
    }
    tallies = _tallies(engine.layers.layer_weight.size, engine.tallies.bands[:0].copy(), 0)
    changing["groups"] = going_on(engine.groups, steps)
    return engine._replace(records=records, line_list=_line_list(0), tallies=tallies, **changing)


def with_events(engine: data.Engine, world: World) -> data.Engine:
    """Able to do all that `world` asks, and all that it could before.

    The queue changes the order of infections within a step, so it comes only when it is needed.
    """
    queue, people, fresh = engine.queue, engine.people, _queue(world, 0)
    if not engine.timing.queued:
        fresh.counters["placed_step"] = queue.counters["placed_step"]
        queue = fresh
    queue = queue._replace(
        headroom=max(queue.headroom, fresh.headroom),
        spare_blocks=max(queue.spare_blocks, fresh.spare_blocks),
        awaiting_test=max(queue.awaiting_test, fresh.awaiting_test, key=len),
    )
    if world.tests.signalling and not people.status.size:
        people = people._replace(status=np.zeros(world.agents, data.STATUS))
    return engine._replace(
        timing=world.timing if world.timing.queued else engine.timing,
        tests=engine.tests._replace(signalling=engine.tests.signalling or world.tests.signalling),
        people=people,
        queue=queue,
    )


def with_room_for_events(engine: data.Engine, cases: int = 0) -> data.Engine:
    """For two more for each person, posted between steps. Those of new `cases` fall in any step."""
    scattered = min(EVENTS_A_FIRST_CASE * cases, len(engine.queue.lists))

    def is_short(queue: data.Queue) -> bool:
        return is_crowded(queue._replace(spare_blocks=queue.spare_blocks + scattered))

    while engine.timing.queued and is_short(engine.queue):
        engine = with_longer_queue(engine)
    return engine


def live_through(engine: data.Engine, step: int) -> data.Engine:
    """Carry out the orders in the step's record. Returns the engine, which may have grown."""
    if engine.line_list.lines.size and engine.disease.waning_per_day:
        engine = with_room_for_lines(engine)
    # A run's types never change, so they need checking only at its start.
    kernel = without_dispatch(advance) if step else advance
    while not kernel(engine, step):
        engine = with_longer_queue(engine)
    return engine


def give_orders(world: World, engine: data.Engine, step: int, orders: Orders) -> None:
    row = engine.records.view(np.float64).reshape(len(engine.records), -1)[step]
    row[ORDER_COLUMNS] = orders
    give(world, engine.groups, step, orders)


def path_of(world: World, engine: data.Engine, steps: int) -> data.Records:
    """The first so many steps, in shares of the population."""
    path = engine.records[: steps + 1].copy()
    for name in HEAD_COUNTS:
        path[name] /= world.agents
    return with_groups_columns(world, engine.groups, path)


def events_of(records: data.Records, step: int) -> Events:
    record = records[step]
    return Events(
        infections=record["new_infections"],
        diagnoses=record["diagnoses"],
        deaths=record["new_deaths"],
        tests=record["tests"],
        positives=record["positives"],
    )


def _doubled(array: data.Records, used: int) -> data.Records:
    larger = np.zeros((2 * len(array), *array.shape[1:]), array.dtype)
    larger[:used] = array[:used]
    return larger


def with_longer_queue(engine: data.Engine) -> data.Engine:
    queue, counters = engine.queue, engine.queue.counters[0]
    longer = queue._replace(
        blocks=_doubled(queue.blocks, counters["blocks_touched"]),
        next_block=_doubled(queue.next_block, counters["blocks_touched"]),
        in_order=_doubled(queue.in_order, counters["in_order"]),
        heap=_doubled(queue.heap, counters["in_heap"]),
    )
    return engine._replace(queue=longer)


def with_room_for_lines(engine: data.Engine) -> data.Engine:
    """Nobody is infected twice in a step, and without waning nobody is infected twice at all."""
    kept = engine.line_list
    if kept.used[0] + engine.people.agents <= kept.lines.size:
        return engine
    return engine._replace(line_list=kept._replace(lines=_doubled(kept.lines, kept.used[0])))
