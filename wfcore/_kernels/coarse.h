/* Uniforms of 32 bits from Philox, sixteen at a time. They take half the bits of the usual ones,
 * and suffice for a step that only compares them with probabilities. */
#ifndef WF_COARSE_H
#define WF_COARSE_H

#include "philox.h"

#define WF_COARSE (4 * WF_WAYS)

/* WF_COARSE rows of n uniforms, `stride` apart. Each is the middle of one of 2^32 cells of (0, 1).
 * The index has its top bit set, which no normal's has. */
static void wf_coarse_uniforms(
    uint64_t key, uint64_t step, const uint64_t *path, wf_row out, int stride, int n)
{
    const int ways = WF_WAYS;
    wf_philox_t g;
    wf_philox_prepare(&g, key, step * ways | 0x8000000000000000ULL, path[0], ways);
    for (int i = 0; i < n; i += WF_LANES) {
        wf_bits_v words[2][WF_WAYS];
        wf_philox(&g, path + i, words[0], words[1], ways);
        for (int k = 0; k < WF_COARSE; k++) {
            wf_bits_v word = words[k / 2 % 2][k / 4];
            /* In the low half of the mantissa of 2^20, a bit is worth 2^-32. */
            wf_bits_v bits = (k % 2 ? WF_LOW(word) : word >> 32) | 0x4130000000000000ULL;
            wf_real_v uniform = WF_REAL(bits) - (1048576.0 - 0.5 / 4294967296.0);
            memcpy(out + k * stride + i, &uniform, sizeof uniform);
        }
    }
}

#endif
