/* Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), across paths.
 *
 * Each 32-bit word sits in the low half of a 64-bit lane, where the widening multiply reads it.
 * The high halves hold rubbish until the end. Compilers do not find this form by themselves.
 */
#ifndef WF_PHILOX_H
#define WF_PHILOX_H

#include "target.h"

#if defined(__AVX512F__)
#include <immintrin.h>
typedef __m512i wf_vector;
#define WF_ALL(u) _mm512_set1_epi64(u)
#define WF_MULTIPLY(a, b) _mm512_mul_epu32(a, b)
#define WF_HIGH(a) _mm512_shuffle_epi32(a, 0xB1)
#define WF_XOR3(a, b, c) _mm512_ternarylogic_epi64(a, b, c, 0x96)
#define WF_JOIN(high, low) _mm512_mask_shuffle_epi32(low, 0xAAAA, high, 0xB1)
#elif defined(__AVX2__)
#include <immintrin.h>
typedef __m256i wf_vector;
#define WF_ALL(u) _mm256_set1_epi64x(u)
#define WF_MULTIPLY(a, b) _mm256_mul_epu32(a, b)
#define WF_HIGH(a) _mm256_shuffle_epi32(a, 0xB1)
#define WF_XOR3(a, b, c) _mm256_xor_si256(a, _mm256_xor_si256(b, c))
#define WF_JOIN(high, low) _mm256_blend_epi32(low, WF_HIGH(high), 0xAA)
#elif defined(__SSE2__)
#include <emmintrin.h>
typedef __m128i wf_vector;
#define WF_ALL(u) _mm_set1_epi64x(u)
#define WF_MULTIPLY(a, b) _mm_mul_epu32(a, b)
#define WF_HIGH(a) _mm_shuffle_epi32(a, 0xB1)
#define WF_XOR3(a, b, c) _mm_xor_si128(a, _mm_xor_si128(b, c))
#define WF_JOIN(high, low) \
    _mm_or_si128(_mm_slli_epi64(high, 32), _mm_and_si128(low, WF_ALL(0xFFFFFFFF)))
#else
typedef uint64_t wf_vector;
#define WF_ALL(u) ((uint64_t)(u))
#define WF_MULTIPLY(a, b) (((a) & 0xFFFFFFFF) * ((b) & 0xFFFFFFFF))
#define WF_HIGH(a) ((a) >> 32)
#define WF_XOR3(a, b, c) ((a) ^ (b) ^ (c))
#define WF_JOIN(high, low) ((high) << 32 | ((low) & 0xFFFFFFFF))
#endif

#define WF_WORDS ((int)(sizeof(wf_vector) / 8))

/* `ways` vectors at once: their rounds interleave, which hides the multiplier's latency. */
static CYTHON_INLINE void wf_philox_ways(
    uint64_t key, uint64_t index, const uint64_t *path, wf_words first, wf_words second, int ways)
{
    wf_vector c0[4], c1[4], c2[4], c3[4];
    uint32_t k0 = (uint32_t)key, k1 = (uint32_t)(key >> 32);
    for (int w = 0; w < ways; w++) {
        c0[w] = WF_ALL(index);
        c1[w] = WF_ALL(index >> 32);
        memcpy(&c2[w], path + w * WF_WORDS, sizeof(wf_vector));
        c3[w] = WF_HIGH(c2[w]);
    }
#pragma GCC unroll 10
    for (int round = 0; round < 10; round++, k0 += 0x9E3779B9, k1 += 0xBB67AE85) {
        for (int w = 0; w < ways; w++) {
            wf_vector p0 = WF_MULTIPLY(c0[w], WF_ALL(0xD2511F53));
            wf_vector p1 = WF_MULTIPLY(c2[w], WF_ALL(0xCD9E8D57));
            c0[w] = WF_XOR3(WF_HIGH(p1), c1[w], WF_ALL(k0));
            c2[w] = WF_XOR3(WF_HIGH(p0), c3[w], WF_ALL(k1));
            c1[w] = p1;
            c3[w] = p0;
        }
    }
    for (int w = 0; w < ways; w++) {
        wf_vector a = WF_JOIN(c1[w], c0[w]), b = WF_JOIN(c3[w], c2[w]);
        memcpy(first + w * WF_WORDS, &a, sizeof a);
        memcpy(second + w * WF_WORDS, &b, sizeof b);
    }
}

/* The 128 bits of counter (index, path[i]), for i below n, a multiple of WF_WIDTH. */
static void wf_philox(
    uint64_t key, uint64_t index, const uint64_t *path, wf_words first, wf_words second, int n)
{
    enum { WAYS = WF_WIDTH == 8 ? 4 : 2 };  /* as many as the registers hold */
    int i = 0;
    for (; i + WAYS * WF_WORDS <= n; i += WAYS * WF_WORDS)
        wf_philox_ways(key, index, path + i, first + i, second + i, WAYS);
    for (; i < n; i += WF_WORDS)
        wf_philox_ways(key, index, path + i, first + i, second + i, 1);
}

#endif
