/* One vector of 64-bit words or doubles, for the generator. Without SSE2 it has one lane. */
#ifndef WF_VECTOR_H
#define WF_VECTOR_H

#include <math.h>
#include "target.h"

#if defined(__SSE2__) && defined(__GNUC__)
#include <immintrin.h>
#define WF_LANES WF_WIDTH
typedef uint64_t wf_bits_v __attribute__((vector_size(8 * WF_LANES)));
typedef double wf_real_v __attribute__((vector_size(8 * WF_LANES)));
#define WF_REAL(bits) ((wf_real_v)(bits))
#define WF_BITS(real) ((wf_bits_v)(real))
#else
#define WF_LANES 1
typedef uint64_t wf_bits_v;
typedef double wf_real_v;
#define WF_REAL(bits) wf_double(bits)
#define WF_BITS(real) wf_bits(real)
#endif

/* MULTIPLY: the product of the low halves. HIGH: the high half moved down, rubbish above it.
 * JOIN: the low halves of two words as one. */
#if WF_LANES == 8
#define WF_MULTIPLY(a, b) (wf_bits_v)_mm512_mul_epu32((__m512i)(a), _mm512_set1_epi64(b))
#define WF_HIGH(a) (wf_bits_v)_mm512_shuffle_epi32((__m512i)(a), 0xB1)
#define WF_JOIN(a, b) (wf_bits_v)_mm512_mask_shuffle_epi32((__m512i)(b), 0xAAAA, (__m512i)(a), 0xB1)
#define WF_SQRT(x) _mm512_sqrt_pd(x)
#elif WF_LANES == 4
#define WF_MULTIPLY(a, b) (wf_bits_v)_mm256_mul_epu32((__m256i)(a), _mm256_set1_epi64x(b))
#define WF_HIGH(a) (wf_bits_v)_mm256_shuffle_epi32((__m256i)(a), 0xB1)
#define WF_JOIN(a, b) (wf_bits_v)_mm256_blend_epi32((__m256i)(b), (__m256i)WF_HIGH(a), 0xAA)
#define WF_SQRT(x) _mm256_sqrt_pd(x)
#elif WF_LANES == 2
#define WF_MULTIPLY(a, b) (wf_bits_v)_mm_mul_epu32((__m128i)(a), _mm_set1_epi64x(b))
#define WF_HIGH(a) (wf_bits_v)_mm_shuffle_epi32((__m128i)(a), 0xB1)
#define WF_JOIN(a, b) ((a) << 32 | ((b) & 0xFFFFFFFF))
#define WF_SQRT(x) _mm_sqrt_pd(x)
#else
#define WF_MULTIPLY(a, b) (((a) & 0xFFFFFFFF) * (b))
#define WF_HIGH(a) ((a) >> 32)
#define WF_JOIN(a, b) ((a) << 32 | ((b) & 0xFFFFFFFF))
#define WF_SQRT(x) sqrt(x)
#endif

/* Independent vectors go through each statement together, which hides the latency of all. */
#define WF_WAYS 4
#define WF_EACH for (int w = 0; w < ways; w++)

#endif
