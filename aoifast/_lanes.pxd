# Cython takes these vector types for scalars, so `a + b` passes through to C as vector code.

from libc.stdint cimport int32_t, uint32_t


cdef extern from "_lanes.h" nogil:
    enum:
        LANES

    ctypedef float vf
    ctypedef int32_t vi
    ctypedef uint32_t vu
    ctypedef int32_t mask

    float lane_of(vf vector, int lane)
    int32_t int_lane_of "lane_of"(vi vector, int lane)
    void set_lane(vf vector, int lane, float value)
    void set_int_lane "set_lane"(vi vector, int lane, int32_t value)
    void set_bits_lane "set_lane"(vu vector, int lane, uint32_t value)

    vf splat(float x)
    vi splat_int(int32_t x)
    vi to_int(vf x)
    vi as_signed(vu x)
    vf magnitude(vf x)
    vf vmin(vf a, vf b)
    vf vmax(vf a, vf b)
    vf max_of_lanes(vf x)
    vf gather(const float* table, const vi* index)

    mask less(vf a, vf b)
    mask at_least_where(mask m, vf a, vf b)
    mask below_where(mask m, vi a, vi b)
    mask not_below_where(mask m, vi a, vi b)
    mask less_where(mask m, vf a, vf b)
    mask all_lanes()
    mask no_lanes()
    bint any_lane(mask m)
    mask differ(mask a, mask b)
    mask first_lane(mask m)

    vf choose(mask m, vf yes, vf no)
    vf add_where(mask m, vf total, vf x)
    vi add_int_where(mask m, vi total, vi x)
    int pack_where(mask m, int32_t* to, vi x)

    bint cpu_has_avx2()
    bint cpu_has_avx512()
