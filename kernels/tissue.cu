// Launched by backends.tissue.
#include "common.cuh"

KERNEL tissue_paint(float* x, const float* low, const float* high, float z, float value, Index n) {
    each(n, [&](Index i) { x[i] += value * at_least(at_most(high[i], z + 1.0f) - at_least(low[i], z), 0.0f); });
}

KERNEL tissue_descend(float* x, float* ahead, const float* gradient, const float* lower, const float* upper,
                      const float* pull, float curvature, float momentum, Index n) {
    each(n, [&](Index i) {
        const float towards = pull[i] > 0.0f ? pull[i] : 0.0f;
        const float away = (pull[i] - towards) * (ahead[i] - 0.5f * (lower[i] + upper[i]));
        const float free = (curvature * ahead[i] - gradient[i] - away) / (curvature + towards);
        const float value = at_most(at_least(free, lower[i]), upper[i]);
        ahead[i] = value + momentum * (value - x[i]);
        x[i] = value;
    });
}
