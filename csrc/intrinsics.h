/* What Cython cannot express: vectorised blocks of variates, a bit scan and a branch hint.
 *
 * Eight xoshiro256++ generators (Blackman and Vigna) run side by side in loops that compilers
 * vectorise. On x86-64 a second copy is compiled for AVX2 and chosen at run time. Both copies do
 * the same IEEE operations in the same order, so they give the same bits.
 */
#ifndef PQ_INTRINSICS_H
#define PQ_INTRINSICS_H

#include <stdint.h>
#include <string.h>

#define PQ_LANES 8
#define PQ_BLOCK 256

#if defined(_MSC_VER) && !defined(__clang__)
#include <intrin.h>
#define PQ_INLINE static __forceinline
#define pq_seldom(condition) (condition)
static __inline int pq_lowest_bit(uint64_t word) {
    unsigned long index;
    _BitScanForward64(&index, word);
    return (int)index;
}
#else
#define PQ_INLINE static inline __attribute__((always_inline))
#define pq_seldom(condition) __builtin_expect(!!(condition), 0)
PQ_INLINE int pq_lowest_bit(uint64_t word) { return __builtin_ctzll(word); }
#endif

PQ_INLINE double pq_as_double(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

PQ_INLINE uint64_t pq_as_bits(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

/* Uniforms on the 2^52 midpoints of (0, 1), so never 0 or 1. */
PQ_INLINE void pq_uniforms(uint64_t *__restrict s, double *__restrict out) {
    for (int row = 0; row < PQ_BLOCK; row += PQ_LANES) {
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC unroll 1 /* unrolled, this loop is no longer vectorised */
#endif
        for (int i = 0; i < PQ_LANES; i++) {
            uint64_t a = s[i], b = s[PQ_LANES + i];
            uint64_t c = s[2 * PQ_LANES + i] ^ a, d = s[3 * PQ_LANES + i];
            uint64_t sum = a + d;
            uint64_t word = ((sum << 23) | (sum >> 41)) + a;
            d ^= b;
            s[i] = a ^ d;
            s[PQ_LANES + i] = b ^ c;
            s[2 * PQ_LANES + i] = c ^ (b << 17);
            s[3 * PQ_LANES + i] = (d << 45) | (d >> 19);
            out[row + i] = pq_as_double((word >> 12) | 0x3FF0000000000000ULL) - (1.0 - 0x1p-53);
        }
    }
}

/* x = -log(x). With x = 2^k m and m near 1, log m = 2 atanh((m - 1) / (m + 1)), as a series. */
PQ_INLINE void pq_negative_logs(double *__restrict x) {
    const uint64_t root_half = 0x3FE6A09E667F3BCDULL;
    for (int i = 0; i < PQ_BLOCK; i++) {
        uint64_t bits = pq_as_bits(x[i]) + (0x3FF0000000000000ULL - root_half);
        double k = pq_as_double((bits >> 52) | 0x4330000000000000ULL) - (0x1p52 + 1023.0);
        double m = pq_as_double((bits & 0x000FFFFFFFFFFFFFULL) + root_half);
        double s = (m - 1.0) / (m + 1.0), z = s * s, z2 = z * z, z4 = z2 * z2;
        double low = (2.0 + z * (2.0 / 3)) + z2 * (2.0 / 5 + z * (2.0 / 7));
        double high = (2.0 / 9 + z * (2.0 / 11)) + z2 * (2.0 / 13 + z * (2.0 / 15));
        x[i] = k * -0.6931471805599453 - s * (low + z4 * (high + z4 * (2.0 / 17)));
    }
}

static void pq_fill_portable(uint64_t *state, double *out, int exponential) {
    pq_uniforms(state, out);
    if (exponential) pq_negative_logs(out);
}

#if defined(__x86_64__) && defined(__GNUC__) && !defined(_MSC_VER)
__attribute__((target("avx2")))
static void pq_fill_wide(uint64_t *state, double *out, int exponential) {
    pq_uniforms(state, out);
    if (exponential) pq_negative_logs(out);
}
static int pq_has_wide(void) { return __builtin_cpu_supports("avx2") != 0; }
#else
#define pq_fill_wide pq_fill_portable
static int pq_has_wide(void) { return 0; }
#endif

#endif
