# Runs the slot rule many times over: picks a specialised loop, and keeps the wide counters.

from libc.stdint cimport int32_t

from aoifast._lanes cimport any_lane, int_lane_of, lane_of, pack_where, set_lane


cdef enum:
    # Rows, over all vectors in flight, that a loop may keep in registers.
    MOST_HELD = 8
    # More rows in flight than this would overflow the first-level cache.
    CACHED_ROWS = 400 // LANES


cdef inline void play_slots(Shape shape, const Work* work, int first, int count) noexcept nogil:
    """Advance `shape.in_flight` vectors by at most a block of slots."""
    cdef Group group
    cdef State held[MOST_HELD]
    cdef int32_t entered[MOST_IN_FLIGHT * LANES * (BLOCK + 1)]
    cdef int32_t left[MOST_IN_FLIGHT * LANES * (BLOCK + 1)]
    cdef int rows = shape.rows if shape.rows else work.rows
    cdef int deliveries = 0, v, i, _slot
    cdef bint histogram = shape.watched and work.age_steps != NULL
    cdef Slot* slot
    cdef mask arrived
    # A lone run waits on its own chain of results, which a predicted branch cuts short.
    cdef bint lone = shape.in_flight == 1 and not shape.watched and work.runs == 1

    group.rows, group.moments = rows, shape.watched and work.moments
    group.table, group.cells = work.table, work.cells
    # Local copies can live in registers.
    for i in range(shape.in_flight * shape.rows):
        copy_state(shape, &held[i], &work.states[first * rows + i])
    for v in range(shape.in_flight):
        group.channels[v] = work.channels[first + v]
        group.settings[v] = work.settings + (first + v) * rows
        group.users[v] = &held[v * rows] if shape.rows else &work.states[(first + v) * rows]

    for _slot in range(count):
        decide(shape, &group)
        if lone and shape.rule != RANDOM_RULE and not any_lane(group.slots[0].pending):
            act(shape, &group, True)
        else:
            act(shape, &group, False)
        for v in range(shape.in_flight if histogram else 0):
            slot = &group.slots[v]
            arrived = less(splat(0), slot.age)
            pack_where(arrived, left + deliveries, slot.first_bin + to_int(slot.stale))
            deliveries += pack_where(
                arrived, entered + deliveries, slot.first_bin + to_int(slot.age)
            )

    for v in range(shape.in_flight):
        work.channels[first + v].stream = group.channels[v].stream
    for i in range(shape.in_flight * shape.rows):
        copy_state(shape, &work.states[first * rows + i], &held[i])
    # Ages climb by one between deliveries, so the deliveries alone fix the whole histogram.
    for i in range(deliveries):
        work.age_steps[entered[i]] += 1
        work.age_steps[left[i]] -= 1


cdef inline void copy_state(Shape shape, State* to, const State* source) noexcept nogil:
    """Field by field, since a copy of the whole struct would pin it to memory."""
    to.fresh_saving = source.fresh_saving
    to.wait = source.wait
    to.age_sum = source.age_sum
    to.counts = source.counts
    if has_queue(shape.rule):
        to.queue_offset = source.queue_offset
        to.queue_floor = source.queue_floor
    else:
        to.age = source.age
    cdef int which
    for which in range(MOMENTS if shape.watched else 0):
        to.moments[which] = source.moments[which]


cdef inline int play_rows(Shape shape, const Work* work, int first, int slots) noexcept nogil:
    """Advance as many vectors from `first` as suit the shape, and return how many."""
    cdef int most = min(work.vectors - first, CACHED_ROWS // work.rows)
    if 1 < shape.in_flight <= most:
        play_slots(shape, work, first, slots)
        return shape.in_flight
    shape.in_flight = 1
    play_slots(shape, work, first, slots)
    return 1


cdef inline int play_rule(
    int rule, bint watched, const Work* work, int first, int slots
) noexcept nogil:
    cdef int in_flight = 4 if rule == TABLE_RULE else 2  # look-ups have the longest latency
    # The random rule compares no gains, so it cannot tell what the lanes hold.
    if work.across_users and rule != RANDOM_RULE:
        if work.rows == 1 and not watched:
            return play_rows(Shape(rule, 1, 1, True, watched), work, first, slots)
        return play_rows(Shape(rule, 0, 2, True, watched), work, first, slots)
    if work.rows == 1:
        return play_rows(Shape(rule, 1, 4, False, watched), work, first, slots)
    if work.rows == 2:
        return play_rows(Shape(rule, 2, in_flight, False, watched), work, first, slots)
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


cdef int play_alike(const Work* work, int first, int slots) noexcept nogil:
    return play_rule(ALIKE_DPP_RULE, False, work, first, slots)


cdef int play_random(const Work* work, int first, int slots) noexcept nogil:
    return play_rule(RANDOM_RULE, False, work, first, slots)


cdef int watch_random(const Work* work, int first, int slots) noexcept nogil:
    return play_rule(RANDOM_RULE, True, work, first, slots)


cdef int play_table(const Work* work, int first, int slots) noexcept nogil:
    return play_rule(TABLE_RULE, False, work, first, slots)


cdef int watch_table(const Work* work, int first, int slots) noexcept nogil:
    return play_rule(TABLE_RULE, True, work, first, slots)


cdef Player PLAYERS[8]
PLAYERS[:] = [
    play_dpp, watch_dpp, play_alike, watch_dpp, play_random, watch_random, play_table, watch_table
]


cdef inline int32_t count_of(int32_t counts, int which) noexcept nogil:
    return (counts >> which * COUNT_BITS) & ((1 << COUNT_BITS) - 1)


cdef inline double queue_of(const State* user, int lane) noexcept nogil:
    return <double> lane_of(user.queue_offset, lane) - lane_of(user.queue_floor, lane)


cdef void end_block(const Work* work, Py_ssize_t index) noexcept nogil:
    """Move one row's narrow counters into the wide ones, and centre its queue anew."""
    cdef State* user = &work.states[index]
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
    if has_queue(work.rule):
        for lane in range(LANES):
            # A queue too long to empty within the block follows exactly from the sum of ages.
            served = BLOCK * totals.limit[lane]
            queue = totals.queue[lane] - served + lane_of(user.age_sum, lane)
            if totals.queue[lane] < served:
                queue = queue_of(user, lane)
            totals.queue[lane] = queue
        for lane in range(LANES):
            queue = totals.queue[lane]
            set_lane(user.queue_floor, lane, <float> -queue)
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
