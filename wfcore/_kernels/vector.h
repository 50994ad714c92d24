/* A vector of 64-bit words or doubles. Without SSE2 or NEON it has one lane. */
#ifndef WF_VECTOR_H
#define WF_VECTOR_H

#include <math.h>
#include "target.h"

#if defined(__SSE2__) && defined(__GNUC__)
#define WF_SSE2
#include <immintrin.h>
#elif defined(__AARCH64EL__) && defined(__ARM_NEON) && defined(__GNUC__)
#define WF_NEON
#include <arm_neon.h>
#endif

#if defined(WF_SSE2) || defined(WF_NEON)
#define WF_LANES WF_WIDTH
typedef uint64_t wf_bits_v __attribute__((vector_size(8 * WF_LANES)));
typedef double wf_real_v __attribute__((vector_size(8 * WF_LANES)));
#define WF_REAL(bits) ((wf_real_v)(bits))
#define WF_BITS(real) ((wf_bits_v)(real))
typedef int32_t wf_word_v __attribute__((vector_size(8 * WF_LANES)));
typedef float wf_single_v __attribute__((vector_size(8 * WF_LANES)));
#define WF_SINGLE(word) ((wf_single_v)(word))
#define WF_WORD(single) ((wf_word_v)(single))
#define WF_TO_SINGLE(word) __builtin_convertvector(word, wf_single_v)
#define WF_RARELY(condition) __builtin_expect(condition, 0)
#else
#define WF_LANES 1
typedef uint64_t wf_bits_v;
typedef double wf_real_v;
#define WF_REAL(bits) wf_double(bits)
#define WF_BITS(real) wf_bits(real)
typedef int32_t wf_word_v;
typedef float wf_single_v;
static inline float WF_SINGLE(int32_t word) { float x; memcpy(&x, &word, 4); return x; }
static inline int32_t WF_WORD(float x) { int32_t word; memcpy(&word, &x, 4); return word; }
#define WF_TO_SINGLE(word) ((float)(word))
#define WF_RARELY(condition) (condition)
#endif

#define WF_SPREAD(word) ((wf_bits_v){0} + (uint64_t)(word))

/* GCC would copy straight into an array by halves, and the next load would stall on them. */
static CYTHON_INLINE wf_bits_v wf_load(const void *from)
{
    wf_bits_v bits;
    memcpy(&bits, from, sizeof bits);
    return bits;
}

static CYTHON_INLINE void wf_store(void *to, wf_bits_v bits) { memcpy(to, &bits, sizeof bits); }

#define wf_load_real(from) WF_REAL(wf_load(from))
#define wf_store_real(to, real) wf_store(to, WF_BITS(real))
#define wf_spread_real(value) ((wf_real_v){0} + (double)(value))

static CYTHON_INLINE double wf_lane_sum(wf_real_v vector)
{
    double lanes[WF_LANES];
    memcpy(lanes, &vector, sizeof vector);
    for (int half = WF_LANES / 2; half; half /= 2)
        for (int i = 0; i < half; i++) lanes[i] += lanes[i + half];
    return lanes[0];
}

/* MULTIPLY: the product of the low halves. HIGH: the high half moved down, rubbish above it.
 * JOIN: the low halves of two words as one. EVEN, ODD: every other single, as doubles. */
#if defined(WF_NEON)
#define WF_MULTIPLY(a, b) (wf_bits_v)vmull_n_u32(vmovn_u64((uint64x2_t)(a)), b)
#define WF_HIGH(a) ((a) >> 32)
#define WF_SQRT(x) (wf_real_v)vsqrtq_f64((float64x2_t)(x))
#define WF_SINGLE_SQRT(x) (wf_single_v)vsqrtq_f32((float32x4_t)(x))
#define WF_ANY_NEGATIVE(a) (vminvq_s32((int32x4_t)(a)) < 0)
#define WF_PARTED(x) ((float32x4_t){(x)[0], (x)[2], (x)[1], (x)[3]})
#define WF_EVEN(x) (wf_real_v)vcvt_f64_f32(vget_low_f32(WF_PARTED(x)))
#define WF_ODD(x) (wf_real_v)vcvt_high_f64_f32(WF_PARTED(x))
#elif WF_LANES == 8
#define WF_MULTIPLY(a, b) (wf_bits_v)_mm512_mul_epu32((__m512i)(a), _mm512_set1_epi64(b))
#define WF_HIGH(a) (wf_bits_v)_mm512_shuffle_epi32((__m512i)(a), 0xB1)
#define WF_JOIN(a, b) (wf_bits_v)_mm512_mask_shuffle_epi32((__m512i)(b), 0xAAAA, (__m512i)(a), 0xB1)
#define WF_SQRT(x) _mm512_sqrt_pd(x)
#define WF_SINGLE_SQRT(x) _mm512_sqrt_ps(x)
#define WF_ANY_NEGATIVE(a) (_mm512_movepi32_mask((__m512i)(a)) != 0)
#define WF_PARTED(x) _mm512_permutexvar_ps( \
    _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 1, 3, 5, 7, 9, 11, 13, 15), x)
#define WF_EVEN(x) _mm512_cvtps_pd(_mm512_castps512_ps256(WF_PARTED(x)))
#define WF_ODD(x) _mm512_cvtps_pd(_mm512_extractf32x8_ps(WF_PARTED(x), 1))
#elif WF_LANES == 4
#define WF_MULTIPLY(a, b) (wf_bits_v)_mm256_mul_epu32((__m256i)(a), _mm256_set1_epi64x(b))
#define WF_HIGH(a) (wf_bits_v)_mm256_shuffle_epi32((__m256i)(a), 0xB1)
#define WF_JOIN(a, b) (wf_bits_v)_mm256_blend_epi32((__m256i)(b), (__m256i)WF_HIGH(a), 0xAA)
#define WF_SQRT(x) _mm256_sqrt_pd(x)
#define WF_SINGLE_SQRT(x) _mm256_sqrt_ps(x)
#define WF_ANY_NEGATIVE(a) (_mm256_movemask_ps((__m256)(a)) != 0)
#define WF_PICKED(x, k) _mm_shuffle_ps(_mm256_castps256_ps128(x), _mm256_extractf128_ps(x, 1), k)
#define WF_EVEN(x) _mm256_cvtps_pd(WF_PICKED(x, 0x88))
#define WF_ODD(x) _mm256_cvtps_pd(WF_PICKED(x, 0xDD))
#elif WF_LANES == 2
#define WF_MULTIPLY(a, b) (wf_bits_v)_mm_mul_epu32((__m128i)(a), _mm_set1_epi64x(b))
#define WF_HIGH(a) (wf_bits_v)_mm_shuffle_epi32((__m128i)(a), 0xB1)
#define WF_JOIN(a, b) ((a) << 32 | ((b) & 0xFFFFFFFF))
#define WF_SQRT(x) _mm_sqrt_pd(x)
#define WF_SINGLE_SQRT(x) _mm_sqrt_ps(x)
#define WF_ANY_NEGATIVE(a) (_mm_movemask_ps((__m128)(a)) != 0)
#define WF_EVEN(x) _mm_cvtps_pd(_mm_shuffle_ps(x, x, 0x08))
#define WF_ODD(x) _mm_cvtps_pd(_mm_shuffle_ps(x, x, 0x0D))
#else
#define WF_MULTIPLY(a, b) (((a) & 0xFFFFFFFF) * (b))
#define WF_HIGH(a) ((a) >> 32)
#define WF_JOIN(a, b) ((a) << 32 | ((b) & 0xFFFFFFFF))
#define WF_SQRT(x) sqrt(x)
#define WF_SINGLE_SQRT(x) sqrtf(x)
#define WF_ANY_NEGATIVE(a) ((a) < 0)
#endif

/* Independent vectors go through each statement together, which hides the latency of all. */
#define WF_WAYS 4
#define WF_EACH for (int w = 0; w < ways; w++)

/* A lane of 64 bits holds two words or singles. Without vectors, they take two variables. */
#define WF_HALVES (WF_LANES == 1 ? 2 : 1)
#define WF_SINGLES (WF_HALVES * WF_WAYS)
#define WF_EACH_SINGLE for (int w = 0; w < WF_HALVES * ways; w++)

/* The bits of way w, as words. */
static CYTHON_INLINE void wf_split(wf_bits_v bits, wf_word_v *words, int w)
{
#if WF_LANES == 1
    words[2 * w] = (int32_t)bits, words[2 * w + 1] = (int32_t)(bits >> 32);
#else
    words[w] = (wf_word_v)bits;
#endif
}

/* The singles of way w, as two rows of doubles: the first of each lane, and the second. */
static CYTHON_INLINE void wf_widen(const wf_single_v *x, int w, double *first, double *second)
{
#if WF_LANES == 1
    wf_real_v even = x[2 * w], odd = x[2 * w + 1];
#else
    wf_real_v even = WF_EVEN(x[w]), odd = WF_ODD(x[w]);
#endif
    memcpy(first, &even, sizeof even);
    memcpy(second, &odd, sizeof odd);
}

#endif
