# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False
"""The slot rule over vector lanes. The build compiles this once per instruction set.

Functions marked `inline` are always inlined (see setup.py), so a `Shape` made of constants
specialises the one slot loop with no test left at run time.
"""

from libc.stdint cimport int64_t

from aoifast._lanes cimport (
    LANES, add_int_where, add_where, all_lanes, as_signed, at_least_where, below_where, choose,
    differ, first_lane, gather, less, less_where, magnitude, mask, max_of_lanes, no_lanes,
    not_below_where, splat, splat_int, to_int, vf, vi, vmax, vmin, vu,
)


cdef enum:
    DPP_RULE
    # Every user has a weight of 1 and a resend price of 0, and in a run all have the same settings.
    # Skipping those operations changes no bit.
    ALIKE_DPP_RULE
    RANDOM_RULE
    TABLE_RULE

cdef enum:
    # Slots between flushes of the narrow counters. Part of the results: the queue is rounded here.
    BLOCK = 256
    # The counts of sends, samples and deliveries share a word.
    COUNT_BITS = 10
    MOMENTS = 4
    MOST_IN_FLIGHT = 4


cdef struct Stream:
    vu s0, s1, s2, s3


# If State or Settings held 8 or 16 vectors, their rows would crowd into a few cache sets.
cdef struct State:
    vf fresh_saving  # min(age + 1, cap) - 1: what a fresh delivery takes off the next age
    # Slots since the last sample, running on after a delivery. The cache holds a packet just when
    # this is below `fresh_saving`, so emptying and dropping need no code.
    vf wait
    vf queue_offset, queue_floor  # the queue is their difference; the floor is fixed for a block
    vf age_sum
    vi counts
    vf leader  # the largest gain among this user and those before it
    vf resend_loss
    vf age  # not kept under DPP, which never reads it
    # Sums of fresh_saving and of wait over sends and over deliveries, which measure channel luck.
    vf moments[MOMENTS]


cdef struct Interval:
    vi start, end


cdef struct Settings:
    vi threshold
    vf weight, limit, sample_price, resend_price
    Interval sampling, sending, sampling_empty
    vi table_start
    vf age_stride, last_column
    vi first_bin


cdef struct Totals:
    int64_t age_sum[LANES]
    int64_t counts[3][LANES]
    int64_t moments[MOMENTS][LANES]
    double queue[LANES]
    double limit[LANES]


cdef struct Channel:
    Stream stream
    vf most_saving  # cap - 1
    vf idle_gain


cdef struct Work:
    # Vector v has one Channel and `rows` of each other array, from index v * rows.
    Channel* channels
    State* states
    Settings* settings
    Totals* totals
    const float* table
    vi* cells  # scratch, for MOST_IN_FLIGHT vectors
    int64_t* age_steps
    int rule, rows, vectors, runs
    bint across_users, moments


cdef struct Shape:
    int rule
    int rows  # 0 when only known at run time
    int in_flight
    bint across_users
    bint watched  # if so, Work says at run time what is measured beside the totals


cdef struct Action:
    mask sent, sampled


cdef struct Slot:
    vi draw
    vf best
    mask pending  # lanes whose sender is among the users still to come
    # The slot's delivery, for the histogram: the age that it cut short, and the new one, or 0.
    vf stale, age
    vi first_bin


cdef struct Group:
    # The vectors in flight. Their steps are interleaved, so that each fills the others' latency.
    Channel channels[MOST_IN_FLIGHT]
    Slot slots[MOST_IN_FLIGHT]
    State* users[MOST_IN_FLIGHT]
    const Settings* settings[MOST_IN_FLIGHT]
    const float* table
    vi* cells  # scratch, for MOST_IN_FLIGHT vectors
    int rows
    bint moments


cdef inline bint has_queue(int rule) noexcept nogil:
    return rule == DPP_RULE or rule == ALIKE_DPP_RULE


cdef inline vi next_draw(Stream* stream) noexcept nogil:
    """xoshiro128+. The last bit is cleared, so that a threshold can exceed every draw."""
    cdef vu result = stream.s0 + stream.s3
    cdef vu s0 = stream.s0, s1 = stream.s1, s2 = stream.s2
    cdef vu mixed = stream.s3 ^ s1
    stream.s0 = s0 ^ mixed
    stream.s1 = s1 ^ s2 ^ s0
    stream.s2 = s2 ^ s0 ^ (s1 << 9)
    stream.s3 = (mixed << 11) | (mixed >> 21)
    return as_signed(result) & splat_int(-2)


cdef inline vf dpp_gain(Shape shape, State* user, const Settings* settings) noexcept nogil:
    """The better of sampling and resending, as a fresh delivery's worth less what each gives up.

    With an empty cache the resend's loss is at least that worth, so it never wins.
    """
    cdef vf weight = user.queue_offset - user.queue_floor
    if shape.rule == ALIKE_DPP_RULE:
        user.resend_loss = weight * user.wait
    else:
        weight = weight * settings.weight
        user.resend_loss = weight * user.wait + settings.resend_price
    return weight * user.fresh_saving - vmin(user.resend_loss, settings.sample_price)


cdef inline vi table_cell(const State* user, const Settings* settings) noexcept nogil:
    cdef vf cell = user.age * settings.age_stride + vmin(user.wait, settings.last_column)
    return to_int(cell) + settings.table_start


cdef inline vf table_gain(State* user, const float* table, const vi* cell) noexcept nogil:
    """A table entry is the rank of the better action, negated if that action is to resend."""
    user.resend_loss = gather(table, cell)
    return magnitude(user.resend_loss)


cdef inline void keep_first_best_lane(Slot* slot) noexcept nogil:
    """When the lanes hold the users of one run, only one of them may send."""
    slot.pending = first_lane(at_least_where(slot.pending, slot.best, max_of_lanes(slot.best)))


cdef inline Action ranked_action(
    Shape shape, const State* user, const Settings* settings, Slot* slot, int row
) noexcept nogil:
    """The first user whose leader reaches the best gain sends, which settles both kinds of tie."""
    cdef mask sent = slot.pending
    if row + 1 != shape.rows:
        # Without the mask, rows need not wait for each other.
        slot.pending = less_where(
            sent if shape.across_users else all_lanes(), user.leader, slot.best
        )
        sent = differ(sent, slot.pending)
    cdef vf sample_loss = splat(0) if shape.rule == TABLE_RULE else settings.sample_price
    return Action(sent, at_least_where(sent, user.resend_loss, sample_loss))


cdef inline mask within(mask lanes, vi draw, const Interval* interval) noexcept nogil:
    return below_where(not_below_where(lanes, draw, interval.start), draw, interval.end)


cdef inline Action random_action(
    const State* user, const Settings* settings, vi draw
) noexcept nogil:
    """Each action owns an interval of draws, split by the threshold into success and failure."""
    cdef mask usable = less(user.wait + splat(1), user.age)
    cdef mask forced = within(differ(usable, all_lanes()), draw, &settings.sampling_empty)
    return Action(
        differ(forced, within(usable, draw, &settings.sending)),
        differ(forced, within(usable, draw, &settings.sampling)),
    )


cdef inline mask play_action(
    Shape shape, State* user, const Settings* settings, Action action, vi draw, vf most_saving,
    bint moments,
) noexcept nogil:
    """One user's part of a slot, the same for every policy. Returns the lanes that delivered."""
    cdef mask delivered = below_where(action.sent, draw, settings.threshold)
    cdef vf wait = choose(action.sampled, splat(1), user.wait + splat(1))
    cdef vf age = choose(delivered, wait, user.fresh_saving + splat(1))
    if moments:
        user.moments[0] = add_where(action.sent, user.moments[0], user.fresh_saving)
        user.moments[1] = add_where(delivered, user.moments[1], user.fresh_saving)
        user.moments[2] = add_where(action.sent, user.moments[2], wait - splat(1))
        user.moments[3] = add_where(delivered, user.moments[3], wait - splat(1))
    user.wait = wait
    user.fresh_saving = vmin(age, most_saving)
    if has_queue(shape.rule):
        user.queue_offset = vmax(user.queue_offset - settings.limit, user.queue_floor) + age
    else:
        user.age = age
    user.age_sum = user.age_sum + age
    cdef vi counts = add_int_where(action.sent, user.counts, splat_int(1))
    counts = add_int_where(action.sampled, counts, splat_int(1 << COUNT_BITS))
    user.counts = add_int_where(delivered, counts, splat_int(1 << 2 * COUNT_BITS))
    return delivered


cdef inline const Settings* settings_of(
    Shape shape, const Group* group, int v, int row
) noexcept nogil:
    """Users that are alike share a row, which saves cache; a row with spare lanes cannot."""
    if shape.rule != ALIKE_DPP_RULE or (shape.across_users and row + 1 == group.rows):
        return &group.settings[v][row]
    return group.settings[v]


cdef inline void decide(Shape shape, Group* group) noexcept nogil:
    """Draw, and find each lane's best gain."""
    cdef State* user
    cdef Slot* slot
    cdef vf gain
    cdef int row, v
    for v in range(shape.in_flight):
        group.slots[v].best = group.channels[v].idle_gain
    for row in range(group.rows if shape.rule == TABLE_RULE else 0):
        for v in range(shape.in_flight):
            group.cells[row * shape.in_flight + v] = table_cell(
                &group.users[v][row], settings_of(shape, group, v, row)
            )
    for row in range(0 if shape.rule == RANDOM_RULE else group.rows):
        for v in range(shape.in_flight):
            user = &group.users[v][row]
            if shape.rule == TABLE_RULE:
                gain = table_gain(user, group.table, &group.cells[row * shape.in_flight + v])
            else:
                gain = dpp_gain(shape, user, settings_of(shape, group, v, row))
            if shape.rows != 1:
                gain = vmax(gain, group.slots[v].best)
            user.leader = group.slots[v].best = gain
    for v in range(shape.in_flight):
        slot = &group.slots[v]
        slot.pending = less(group.channels[v].idle_gain, slot.best)
        slot.draw = next_draw(&group.channels[v].stream)
        slot.stale = slot.age = splat(0)
        slot.first_bin = splat_int(0)


cdef inline void act(Shape shape, Group* group, bint all_idle) noexcept nogil:
    """Finish the slot that `decide` began."""
    cdef const Settings* settings
    cdef State* user
    cdef Slot* slot
    cdef Action action
    cdef mask delivered
    cdef vf stale
    cdef int row, v
    for v in range(shape.in_flight if shape.across_users and not all_idle else 0):
        keep_first_best_lane(&group.slots[v])
    for row in range(group.rows):
        for v in range(shape.in_flight):
            user, slot = &group.users[v][row], &group.slots[v]
            settings = settings_of(shape, group, v, row)
            if all_idle:
                action = Action(no_lanes(), no_lanes())
            elif shape.rule == RANDOM_RULE:
                action = random_action(user, settings, slot.draw)
            else:
                action = ranked_action(shape, user, settings, slot, row)
            stale = user.fresh_saving + splat(1)
            delivered = play_action(
                shape, user, settings, action, slot.draw, group.channels[v].most_saving,
                group.moments,
            )
            slot.stale = add_where(delivered, slot.stale, stale)
            slot.age = add_where(delivered, slot.age, user.wait)
            slot.first_bin = add_int_where(
                delivered, slot.first_bin, group.settings[v][row].first_bin
            )


include "_loops.pxi"
include "_batch.pxi"
