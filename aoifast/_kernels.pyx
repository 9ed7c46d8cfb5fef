# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False
"""The slot rule over vector lanes. The build compiles this once per instruction set.

Functions marked `inline` are always inlined (see setup.py), so a `Shape` made of constants
specialises the one slot loop with no test left at run time.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from aoifast._lanes cimport (
    LANES, add_int_where, add_where, all_lanes, append_where, as_signed, at_least_where,
    below_where, choose, cpu_has_avx2, cpu_has_avx512, differ, first_lane, gather, int_lane_of,
    lane_of, less, magnitude, mask, max_of_lanes, not_below_where, set_lane, splat, splat_int,
    to_int, vf, vi, vmax, vmin, vu, zero_where,
)


cdef enum:
    DPP_RULE
    RANDOM_RULE
    TABLE_RULE

cdef enum:
    # Slots between flushes of the narrow counters. Part of the results: the queue is rounded here.
    BLOCK = 256
    # The counts of sends, samples and deliveries share a word.
    COUNT_BITS = 10
    MOMENTS = 4
    MOST_IN_FLIGHT = 4
    MOST_HELD = 8


cdef struct Stream:
    vu s0, s1, s2, s3


cdef struct State:
    vf age
    vf fresh_saving  # min(age + 1, cap) - 1: what a fresh delivery takes off the next age
    # Slots since the last sample, running on after a delivery. The cache holds a packet just when
    # this is below `fresh_saving`, so emptying and dropping need no code.
    vf wait
    vf queue_offset
    vf age_sum
    vi counts
    vf leader  # the largest gain among this user and those before it
    vf resend_loss
    # Sums of fresh_saving and of wait over sends and over deliveries, which measure channel luck.
    vf moments[MOMENTS]


cdef struct Interval:
    vi start, end


cdef struct Settings:
    vi threshold
    vf queue_floor  # minus the wide part of the queue
    vf success, limit, sample_price, resend_price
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


cdef struct Work:
    # Vector v has one Channel and `rows` of each other array, from index v * rows.
    Channel* channels
    State* states
    Settings* settings
    Totals* totals
    const float* table
    int64_t* age_steps
    int rule, rows, vectors
    bint across_users, moments


cdef struct Shape:
    int rule
    int rows  # 0 when only known at run time
    int in_flight
    bint across_users
    bint watched  # if so, `work` says at run time what is measured beside the totals


cdef struct Action:
    mask sent, sampled


cdef struct Delivery:
    vf stale, age
    vi first_bin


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


cdef inline vf dpp_gain(State* user, const Settings* settings) noexcept nogil:
    """The better of sampling and resending, as a fresh delivery's worth less what each gives up.

    With an empty cache the resend's loss is at least that worth, so it never wins.
    """
    cdef vf weight = (user.queue_offset - settings.queue_floor) * settings.success
    user.resend_loss = weight * user.wait + settings.resend_price
    return weight * user.fresh_saving - vmin(user.resend_loss, settings.sample_price)


cdef inline vf table_gain(State* user, const Settings* settings, const float* table) noexcept nogil:
    """A table entry is the rank of the better action, negated if that action is to resend."""
    cdef vf cell = user.age * settings.age_stride + vmin(user.wait, settings.last_column)
    user.resend_loss = gather(table, to_int(cell) + settings.table_start)
    return magnitude(user.resend_loss)


cdef inline vf winning_gain(
    Shape shape, State* users, const Settings* settings, int rows, const float* table
) noexcept nogil:
    """The largest gain, idling's zero included."""
    cdef vf best = splat(0)
    cdef int row
    for row in range(rows):
        if shape.rule == DPP_RULE:
            best = vmax(dpp_gain(&users[row], &settings[row]), best)
        else:
            best = vmax(table_gain(&users[row], &settings[row], table), best)
        users[row].leader = best
    return best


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
    cdef vf wait = zero_where(action.sampled, user.wait)
    if moments:
        user.moments[0] = add_where(action.sent, user.moments[0], user.fresh_saving)
        user.moments[1] = add_where(delivered, user.moments[1], user.fresh_saving)
        user.moments[2] = add_where(action.sent, user.moments[2], wait)
        user.moments[3] = add_where(delivered, user.moments[3], wait)
    cdef vf age = choose(delivered, wait, user.fresh_saving) + splat(1)
    user.age = age
    user.wait = wait + splat(1)
    user.fresh_saving = vmin(age, most_saving)
    if shape.rule == DPP_RULE:
        user.queue_offset = vmax(user.queue_offset - settings.limit, settings.queue_floor) + age
    user.age_sum = user.age_sum + age
    cdef vi counts = add_int_where(action.sent, user.counts, splat_int(1))
    counts = add_int_where(action.sampled, counts, splat_int(1 << COUNT_BITS))
    user.counts = add_int_where(delivered, counts, splat_int(1 << 2 * COUNT_BITS))
    return delivered


cdef inline Delivery play_slot(
    Shape shape, Channel* channel, State* users, const Settings* settings, int rows, vf best,
    bint moments,
) noexcept nogil:
    """Finish a slot whose winning gain is known. Returns its delivery, with age 0 if none."""
    cdef vi draw = next_draw(&channel.stream)
    cdef Delivery delivery = Delivery(splat(0), splat(0), splat_int(0))
    cdef Action action
    cdef mask delivered, later
    cdef vf stale
    cdef int row
    # The first user whose leader reaches the best gain sends: that settles both kinds of tie.
    cdef mask pending = less(splat(0), best)
    for row in range(rows):
        if shape.rule == RANDOM_RULE:
            action = random_action(&users[row], &settings[row], draw)
        else:
            action.sent = pending
            if shape.across_users or row + 1 != shape.rows:
                later = less(users[row].leader, best)
                action.sent = differ(pending, later)
                pending = later
            action.sampled = at_least_where(
                action.sent,
                users[row].resend_loss,
                settings[row].sample_price if shape.rule == DPP_RULE else splat(0),
            )
        stale = users[row].fresh_saving + splat(1)
        delivered = play_action(
            shape, &users[row], &settings[row], action, draw, channel.most_saving, moments
        )
        delivery.stale = add_where(delivered, delivery.stale, stale)
        delivery.age = add_where(delivered, delivery.age, users[row].age)
        delivery.first_bin = add_int_where(delivered, delivery.first_bin, settings[row].first_bin)
    return delivery


cdef inline vf across_lanes(vf best) noexcept nogil:
    """When lanes hold the users of one run: a gain that only the winning lane can reach."""
    cdef mask winners = at_least_where(all_lanes(), best, max_of_lanes(best))
    return choose(first_lane(winners), best, splat(INFINITY))


cdef inline void play_slots(Shape shape, const Work* work, int first, int slots) noexcept nogil:
    """Advance `shape.in_flight` vectors together, to fill each one's latency with the others."""
    cdef int rows = shape.rows if shape.rows else work.rows
    cdef State* users = work.states + first * rows
    cdef const Settings* settings = work.settings + first * rows
    cdef const float* table = work.table
    cdef bint moments = shape.watched and work.moments
    cdef bint histogram = shape.watched and work.age_steps != NULL
    cdef Channel channels[MOST_IN_FLIGHT]
    cdef State held[MOST_HELD]
    cdef vf best[MOST_IN_FLIGHT]
    cdef int32_t entered[MOST_IN_FLIGHT * LANES * (BLOCK + 1)]
    cdef int32_t left[MOST_IN_FLIGHT * LANES * (BLOCK + 1)]
    cdef int32_t* entered_end = entered
    cdef int32_t* left_end = left
    cdef Delivery delivery
    cdef mask arrived
    cdef int v, i, _slot

    # Local copies can live in registers.
    for v in range(shape.in_flight):
        channels[v] = work.channels[first + v]
        best[v] = splat(0)
    if shape.rows:
        for i in range(shape.in_flight * rows):
            copy_state(shape, &held[i], &users[i])
        users = held

    for _slot in range(slots):
        for v in range(shape.in_flight):
            if shape.rule != RANDOM_RULE:
                best[v] = winning_gain(shape, users + v * rows, settings + v * rows, rows, table)
                if shape.across_users:
                    best[v] = across_lanes(best[v])
        for v in range(shape.in_flight):
            delivery = play_slot(
                shape, &channels[v], users + v * rows, settings + v * rows, rows, best[v], moments
            )
            if histogram:
                arrived = less(splat(0), delivery.age)
                entered_end = append_where(
                    arrived, entered_end, delivery.first_bin + to_int(delivery.age)
                )
                left_end = append_where(
                    arrived, left_end, delivery.first_bin + to_int(delivery.stale)
                )

    for v in range(shape.in_flight):
        work.channels[first + v].stream = channels[v].stream
    if shape.rows:
        for i in range(shape.in_flight * rows):
            copy_state(shape, &work.states[first * rows + i], &held[i])
    # Ages climb by one between deliveries, so the deliveries alone fix the whole histogram.
    for i in range(entered_end - entered):
        work.age_steps[entered[i]] += 1
        work.age_steps[left[i]] -= 1


cdef inline void copy_state(Shape shape, State* to, const State* source) noexcept nogil:
    """Field by field, since a copy of the whole struct would pin it to memory."""
    to.age = source.age
    to.fresh_saving = source.fresh_saving
    to.wait = source.wait
    to.queue_offset = source.queue_offset
    to.age_sum = source.age_sum
    to.counts = source.counts
    cdef int which
    for which in range(MOMENTS if shape.watched else 0):
        to.moments[which] = source.moments[which]


cdef inline int play_rows(Shape shape, const Work* work, int first, int slots) noexcept nogil:
    """Advance as many vectors from `first` as suit the shape, and return how many."""
    if work.vectors - first >= shape.in_flight:
        play_slots(shape, work, first, slots)
        return shape.in_flight
    shape.in_flight = 1
    play_slots(shape, work, first, slots)
    return 1


cdef inline int play_rule(
    int rule, bint watched, const Work* work, int first, int slots
) noexcept nogil:
    # The random rule compares no gains, so it cannot tell what the lanes hold.
    if work.across_users and rule != RANDOM_RULE:
        return play_rows(Shape(rule, 0, 2, True, watched), work, first, slots)
    if work.rows == 1:
        return play_rows(Shape(rule, 1, 4, False, watched), work, first, slots)
    if work.rows == 2:
        return play_rows(Shape(rule, 2, 2, False, watched), work, first, slots)
    if work.rows == 3 and not watched:
        return play_rows(Shape(rule, 3, 2, False, watched), work, first, slots)
    if work.rows == 4 and not watched:
        return play_rows(Shape(rule, 4, 2, False, watched), work, first, slots)
    return play_rows(Shape(rule, 0, 2, False, watched), work, first, slots)


# One function for each kind, since compile time grows faster than a function's size.
ctypedef int (*Player)(const Work* work, int first, int slots) noexcept nogil


cdef int play_dpp(const Work* work, int first, int slots) noexcept nogil:
    return play_rule(DPP_RULE, False, work, first, slots)


cdef int watch_dpp(const Work* work, int first, int slots) noexcept nogil:
    return play_rule(DPP_RULE, True, work, first, slots)


cdef int play_random(const Work* work, int first, int slots) noexcept nogil:
    return play_rule(RANDOM_RULE, False, work, first, slots)


cdef int watch_random(const Work* work, int first, int slots) noexcept nogil:
    return play_rule(RANDOM_RULE, True, work, first, slots)


cdef int play_table(const Work* work, int first, int slots) noexcept nogil:
    return play_rule(TABLE_RULE, False, work, first, slots)


cdef int watch_table(const Work* work, int first, int slots) noexcept nogil:
    return play_rule(TABLE_RULE, True, work, first, slots)


cdef Player PLAYERS[6]
PLAYERS[:] = [play_dpp, watch_dpp, play_random, watch_random, play_table, watch_table]


cdef inline int32_t count_of(int32_t counts, int which) noexcept nogil:
    return (counts >> which * COUNT_BITS) & ((1 << COUNT_BITS) - 1)


cdef inline double queue_of(const State* user, const Settings* settings, int lane) noexcept nogil:
    return <double> lane_of(user.queue_offset, lane) - lane_of(settings.queue_floor, lane)


cdef void end_block(const Work* work, Py_ssize_t index) noexcept nogil:
    """Move one row's narrow counters into the wide ones, and centre its queue anew."""
    cdef State* user = &work.states[index]
    cdef Settings* settings = &work.settings[index]
    cdef Totals* totals = &work.totals[index]
    cdef double served, queue
    cdef int lane, which
    for lane in range(LANES):
        totals.age_sum[lane] += <int32_t> lane_of(user.age_sum, lane)
    for which in range(3):
        for lane in range(LANES):
            totals.counts[which][lane] += count_of(int_lane_of(user.counts, lane), which)
    for which in range(MOMENTS if work.moments else 0):
        for lane in range(LANES):
            totals.moments[which][lane] += <int32_t> lane_of(user.moments[which], lane)
        user.moments[which] = splat(0)
    if work.rule == DPP_RULE:
        for lane in range(LANES):
            # A queue too long to empty within the block follows exactly from the sum of ages.
            served = BLOCK * totals.limit[lane]
            queue = totals.queue[lane] - served + lane_of(user.age_sum, lane)
            if totals.queue[lane] < served:
                queue = queue_of(user, settings, lane)
            totals.queue[lane] = queue
        for lane in range(LANES):
            queue = totals.queue[lane]
            set_lane(settings.queue_floor, lane, <float> -queue)
            set_lane(user.queue_offset, lane, <float> (queue + <float> -queue))
    user.age_sum = splat(0)
    user.counts = splat_int(0)


cdef void advance(const Work* work, int64_t now, int64_t slots) noexcept nogil:
    """Play `slots` from slot `now`. Blocks end at multiples of BLOCK however a run is cut up."""
    cdef int first = 0, played = 0, step, index
    cdef int64_t slot
    cdef Player play = PLAYERS[2 * work.rule + (work.moments or work.age_steps != NULL)]
    while slots and first < work.vectors:
        slot = now
        while slot < now + slots:
            step = min(BLOCK - slot % BLOCK, now + slots - slot)
            played = play(work, first, step)
            slot += step
            if slot % BLOCK == 0:
                for index in range(first * work.rows, (first + played) * work.rows):
                    end_block(work, index)
        first += played


def cpu_features():
    """The instruction sets beyond the baseline that this CPU and operating system support."""
    found = {"avx2": cpu_has_avx2(), "avx512": cpu_has_avx512()}
    return [name for name, supported in found.items() if supported]


include "_batch.pxi"
