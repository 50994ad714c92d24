# The backward pass of the hidden Markov model, for observations of a few copies each: calls and
# genotype likelihoods. `wfcore.inference.likelihoods.backward` has the method, and is the twin.
#
# The nodes are the vector lanes. So a locus skips the observations that it lacks, and works only
# where its posterior is. A rough forward pass, which takes each step's noise before its
# observations, gives α. The exact backward pass then leaves out each part of a transition matrix
# through which less than `tolerance` of the posterior α · P · β passes: this is beam pruning. A
# locus on which the two passes disagree is done again without it.

cimport cython
from libc.math cimport NAN, isnan, log
from libc.stdint cimport int8_t, int64_t

from wfcore._kernels.lanes cimport VECTOR_LANES, Vector, load, store, whole
from wfcore._kernels.maths cimport greater, lesser

import numpy as np


# The columns of `CompiledHMM.steps`, `.sites` and `.panels`.
cdef enum:
    ROWS, COLUMNS, MATRIX, TRANSPOSE, FIRST_SITE, FIRST_END, STOP_SITE
cdef enum:
    TIME, AFTER, BEFORE, NOISE_BEFORE, ROUGH
cdef enum:
    FIRST, STOP, ENTRY, NEAR_FIRST, NEAR_STOP

# α counts as 0 below a floor, as a fraction of its sum. The floor must be SAFETY times below the
# overlap α · β, which is tiny where the model is at odds with the data.
cdef double FIRST_FLOOR = 1e-13, MIN_FLOOR = 1e-220, SAFETY = 1e6
cdef double MIN_SUM = 1e-250  # a smaller sum of probabilities may have lost digits to underflow
cdef double MAX_DISAGREEMENT = 20  # the factor between the two passes, in one step


cdef struct Span:
    Py_ssize_t first, stop


@cython.final
cdef class BackwardPass:
    """The pass over one `CompiledHMM`, with working arrays. Each thread needs its own."""

    cdef const int64_t[:, ::1] steps, sites, panels
    cdef const double[:, ::1] entries
    cdef const double[::1] largest, table, initial
    cdef const double* ones
    cdef double tolerance, floor, least_overlap

    cdef Series[GROUP] group
    cdef object memory  # of the group's arrays
    cdef double[:, :, ::1] alpha  # (steps + 1, GROUP, nodes), at the start of each step
    cdef double[:, ::1] alpha_scale  # one over its sum
    cdef Py_ssize_t[:, ::1] alpha_span  # α is 0 outside these nodes, whatever the array holds
    cdef double[::1] beta, earlier, spare
    cdef Span span  # likewise for β
    cdef double[:, ::1] terms, products
    cdef Py_ssize_t[:, ::1] kept  # the columns that each panel keeps

    def __init__(self, hmm, Py_ssize_t max_factors, double tolerance):
        self.steps, self.sites, self.panels = hmm.steps, hmm.sites, hmm.panels
        self.entries, self.largest = hmm.entries, hmm.largest
        self.table, self.initial, self.tolerance = hmm.table, hmm.initial, tolerance
        self.floor = FIRST_FLOOR
        self.ones = &self.table[<Py_ssize_t>hmm.nodes]
        steps, nodes = len(hmm.steps) + 1, hmm.nodes + PANEL
        self.alpha = aligned(steps * GROUP, nodes).reshape(steps, GROUP, nodes)
        self.alpha_scale, self.alpha_span = np.ones((steps, GROUP)), np.zeros((steps, 2), np.intp)
        self.beta, self.earlier, self.spare = aligned(3, nodes)
        self.terms, self.products = aligned(GROUP, nodes), aligned(GROUP, nodes)
        self.kept = np.zeros((nodes // PANEL, 2), np.intp)

        cdef double[:, ::1] factors = np.empty((GROUP, (max_factors + 2) * sizeof(Factor) // 8))
        cdef Py_ssize_t[:, ::1] before = np.zeros((GROUP, len(hmm.sites) + 1), np.intp)
        cdef Py_ssize_t locus
        self.memory = factors, before
        for locus in range(GROUP):
            self.group[locus] = Series(<Factor*>&factors[locus, 0], &before[locus, 0], False)

    def of_calls(
        self,
        const int8_t[:, :] counts,
        const int8_t[:, :] sizes,
        double error,
        const int64_t[::1] rows,
    ):
        """The log-likelihoods of some rows, without binomial coefficients; NaN on underflow."""
        cdef double[::1] result = np.empty(rows.shape[0] + GROUP)
        cdef Py_ssize_t k, row, site, copy, count, carriers, size
        cdef Series series
        cdef const int64_t* about
        cdef Factor[2] read = [
            Factor(1 - error, 2 * error - 1, 0, NULL), Factor(error, 1 - 2 * error, 0, NULL)
        ]
        with nogil:
            for k in range((rows.shape[0] + GROUP - 1) // GROUP * GROUP):
                series, row, count = self.group[k % GROUP], rows[min(k, rows.shape[0] - 1)], 0
                for site in range(self.sites.shape[0]):
                    about = &self.sites[site, 0]
                    carriers, size = counts[row, about[TIME]], sizes[row, about[TIME]]
                    # Two are written whatever the size, which spares most of the branches.
                    for copy in range(2):
                        set_factor(series, count + copy, &read[carriers > copy], about)
                    for copy in range(2, size):
                        set_factor(series, count + copy, &read[carriers > copy], about)
                    count += size
                    series.before[site + 1] = count
                if k % GROUP == GROUP - 1:
                    self.run_group(&result[k + 1 - GROUP], False)
        return np.asarray(result)[: rows.shape[0]]

    def of_genotypes(
        self,
        const cython.floating[:, :] none,
        const cython.floating[:, :] one,
        const cython.floating[:, :] two,
        const int64_t[::1] rows,
    ):
        """Likewise for genotype likelihoods, with each three divided by their largest."""
        cdef double[::1] result = np.empty(rows.shape[0] + GROUP)
        cdef Py_ssize_t k, row, site, count, time
        cdef Series series
        cdef Factor f
        cdef double first, middle, last, scale
        with nogil:
            for k in range((rows.shape[0] + GROUP - 1) // GROUP * GROUP):
                series, row, count = self.group[k % GROUP], rows[min(k, rows.shape[0] - 1)], 0
                for site in range(self.sites.shape[0]):
                    time = self.sites[site, TIME]
                    first, middle, last = none[row, time], one[row, time], two[row, time]
                    scale = 1 / greater(greater(first, middle), last)
                    f = Factor(first * scale, (2 * middle - first) * scale, last * scale, NULL)
                    set_factor(series, count, &f, &self.sites[site, 0])
                    count += (first != middle) | (middle != last)
                    series.before[site + 1] = count
                if k % GROUP == GROUP - 1:
                    self.run_group(&result[k + 1 - GROUP], True)
        return np.asarray(result)[: rows.shape[0]]

    cdef void run_group(self, double* result, bint quadratic) noexcept nogil:
        """The log-likelihoods of the group. The floor of α follows what the last group needed."""
        cdef Py_ssize_t locus
        cdef bint done = False
        for locus in range(GROUP):
            self.group[locus].quadratic, result[locus] = quadratic, NAN
        while not done:
            self.forward()
            done, self.least_overlap = True, 1
            for locus in range(GROUP):
                if isnan(result[locus]):
                    result[locus] = self.backward(locus, self.tolerance)
                if isnan(result[locus]) and self.floor == MIN_FLOOR:
                    result[locus] = self.backward(locus, 0)
                elif isnan(result[locus]):
                    done = False
            self.floor = greater(done * FIRST_FLOOR * self.least_overlap ** 1.25, MIN_FLOOR)

    cdef void forward(self) noexcept nogil:
        """Fill `alpha` roughly, for all loci of the group."""
        cdef Py_ssize_t step, locus, i, panel, first, stop, stride = self.alpha.shape[2]
        cdef Span old = Span(0, self.steps[0, ROWS]), new
        cdef const int64_t* about
        cdef double* target
        cdef double scale, total
        for locus in range(GROUP):
            for i in range(whole(old.stop)):
                self.alpha[0, locus, i] = self.alpha[1, locus, i] = self.initial[i]
        self.alpha_span[0, 1] = old.stop
        for step in range(self.steps.shape[0]):
            new = old
            if step:
                new = Span(self.steps[step, COLUMNS], 0)
                for panel in range(self.steps[step, COLUMNS] // PANEL):
                    about = &self.panels[self.steps[step, TRANSPOSE] + panel, 0]
                    first, stop = max(about[FIRST], old.first), min(about[STOP], old.stop)
                    if first < stop:
                        new = Span(min(new.first, panel * PANEL), (panel + 1) * PANEL)
                    panel_times_group(
                        &self.entries[about[ENTRY], 0] + (first - about[FIRST]) * PANEL,
                        &self.alpha[step, 0, 0] + first, stop - first, stride,
                        &self.alpha[step + 1, 0, panel * PANEL],
                    )
            for locus in range(GROUP):
                target = &self.alpha[step + 1, locus, 0]
                scale = self.alpha_scale[step, locus]
                self.rough_emission(self.group[locus], step, target, target, scale, new)
                total = vector_sum(target + new.first, new.stop - new.first)
                self.alpha_scale[step + 1, locus] = 1 / total if total > MIN_SUM else 0
            while new.first < new.stop and self.is_empty(step + 1, new.first):
                new.first += PANEL
            while new.first < new.stop and self.is_empty(step + 1, new.stop - PANEL):
                new.stop -= PANEL
            self.alpha_span[step + 1, 0], self.alpha_span[step + 1, 1] = new.first, new.stop
            old = new

    cdef inline bint is_empty(self, Py_ssize_t step, Py_ssize_t node) noexcept nogil:
        """Whether α is below the floor in the panel from this node, for all loci of the group."""
        cdef Py_ssize_t locus
        cdef double mass, total = 0
        for locus in range(GROUP):
            mass = vector_sum(&self.alpha[step, locus, node], PANEL)
            total += mass * self.alpha_scale[step, locus]
        return total < self.floor

    cdef void rough_emission(
        self,
        Series series,
        Py_ssize_t step,
        double* out,
        const double* values,
        double scale,
        Span span,
    ) noexcept nogil:
        """Set `out` to scale · values · a step's emissions, with those within it at its middle."""
        cdef Py_ssize_t i, k = series.before[self.steps[step, FIRST_SITE]]
        cdef Py_ssize_t held = series.before[self.steps[step, FIRST_END]]
        cdef Py_ssize_t count = 2 if series.quadratic else 4, n = span.stop - span.first
        cdef Py_ssize_t row = series.factors[k].site[ROUGH] if k < held else 0
        cdef const double* x = &self.table[row] + span.first  # the span may be empty, at the end
        cdef const double* source = values + span.first
        cdef double* target = out + span.first
        cdef Factor f, g
        while True:  # two quadratics at a time
            f, g = in_powers(series, k, held), in_powers(series, k + count // 2, held)
            f, k = Factor(f.a * scale, f.b * scale, f.c * scale, NULL), k + count
            for i in range(whole(n)):
                target[i] = source[i] * quadratic_at(f, x[i]) * quadratic_at(g, x[i])
            source, scale = target, 1
            if k >= held:
                break
        for k in range(held, series.before[self.steps[step, STOP_SITE]]):
            self.emit(series, k, AFTER, out, out, span)

    cdef inline void emit(
        self, Series series, Py_ssize_t k, int side, double* out, const double* values, Span span
    ) noexcept nogil:
        """Set `out` to `values` times factor k, at the frequencies of one side of its site."""
        cdef Factor f = series.factors[k]
        cdef const double* x = &self.table[f.site[side]]
        cdef Py_ssize_t panel, part, i
        for panel in range(span.first // PANEL, span.stop // PANEL):
            for part in range(PANEL // VECTOR_LANES):
                i = panel * PANEL + part * VECTOR_LANES
                store(out + i, load(values + i) * emission_at(f, load(x + i), series.quadratic))

    cdef double backward(self, Py_ssize_t locus, double tolerance) noexcept nogil:
        """The log-likelihood. It is NaN on underflow, and if pruning cannot be trusted."""
        cdef Py_ssize_t step, k, i, last = self.steps.shape[0] - 1
        cdef Series series = self.group[locus]
        cdef double log_scale = 0, scale = 1, total, overlap, posterior, expected = 0
        cdef double* beta = &self.beta[0]
        cdef Span rows
        cdef bint overlaps = True
        self.span = Span(0, self.steps[last, COLUMNS])
        for i in range(whole(self.span.stop)):
            beta[i] = 1
        for step in range(last, 0, -1):
            posterior = 0
            total = self.narrow(locus, step + 1, tolerance)
            overlap = total * self.alpha_scale[step + 1, locus]
            self.least_overlap = lesser(self.least_overlap, overlap)
            overlaps &= overlap > SAFETY * self.floor
            if tolerance:
                if not overlaps:
                    return NAN
                if step < last and not 1 / MAX_DISAGREEMENT < total / expected < MAX_DISAGREEMENT:
                    return NAN
                posterior = total / self.alpha_scale[step, locus]  # as α · P · β of this step
            if not self.prune(locus, step, tolerance * posterior, &rows):
                return NAN
            total = self.take_step(series, step, rows)
            if not total > MIN_SUM:
                return NAN
            expected = posterior / total
            if scale < 1e-100:
                log_scale, scale = log_scale + log(scale), 1
            scale *= total
        for k in range(series.before[self.steps[0, STOP_SITE]]):
            self.emit(series, k, AFTER, beta, beta, self.span)
        i = self.span.first
        total = dot(&self.initial[i], beta + i, self.span.stop - i)
        if not total > MIN_SUM:
            return NAN
        total = log_scale + log(scale) + log(total)
        # Where α and β hardly overlap, the nodes at which β underflowed may have mattered.
        return total if overlaps or total > log(MIN_SUM) else NAN

    cdef double narrow(self, Py_ssize_t locus, Py_ssize_t step, double tolerance) noexcept nogil:
        """Return α · β, and narrow the span of β to the panels that matter to that."""
        cdef const double* alpha = &self.alpha[step, locus, 0]
        cdef const double* beta = &self.beta[0]
        cdef Py_ssize_t first = max(self.span.first, self.alpha_span[step, 0])
        cdef Py_ssize_t stop = min(self.span.stop, self.alpha_span[step, 1])
        cdef double total = dot(alpha + first, beta + first, stop - first)
        cdef double least = tolerance * total
        while first < stop and dot(alpha + first, beta + first, PANEL) < least:
            first += PANEL
        while first < stop and dot(alpha + stop - PANEL, beta + stop - PANEL, PANEL) < least:
            stop -= PANEL
        if tolerance:
            self.span = Span(first, stop)
        return total

    cdef bint prune(
        self, Py_ssize_t locus, Py_ssize_t step, double negligible, Span* rows
    ) noexcept nogil:
        """Choose the `rows`, and the columns that each of their panels keeps. False if none."""
        cdef Py_ssize_t panel, first, stop
        cdef Series series = self.group[locus]
        cdef Span candidates = Span(0, self.steps[step, ROWS])
        cdef const int64_t* about
        cdef const double* largest
        cdef double* weight = &self.spare[0]
        cdef double alpha
        if negligible:
            candidates = Span(self.alpha_span[step, 0], self.alpha_span[step, 1])
            self.rough_emission(series, step, weight, &self.beta[0], 1 / negligible, self.span)
        rows[0] = Span(candidates.stop, 0)
        for panel in range(candidates.first // PANEL, candidates.stop // PANEL):
            about = &self.panels[self.steps[step, MATRIX] + panel, 0]
            first, stop = max(about[FIRST], self.span.first), min(about[STOP], self.span.stop)
            if negligible:
                first, stop = max(first, about[NEAR_FIRST]), min(stop, about[NEAR_STOP])
            if first < stop and negligible:
                alpha = vector_sum(&self.alpha[step, locus, panel * PANEL], PANEL)
                largest = &self.largest[about[ENTRY]] - about[FIRST]
                while first < stop and alpha * pair_sum(largest, weight, first) < 1:
                    first += 2
                while first < stop and alpha * pair_sum(largest, weight, stop - 2) < 1:
                    stop -= 2
            if first < stop:
                rows[0] = Span(min(rows.first, panel * PANEL), (panel + 1) * PANEL)
            else:
                first = stop = about[FIRST]
            self.kept[panel, 0], self.kept[panel, 1] = first, stop
        return rows.first < rows.stop

    cdef double take_step(self, Series series, Py_ssize_t step, Span rows) noexcept nogil:
        """Take β through one step. It is divided by its sum, which is returned."""
        cdef Py_ssize_t k, i, count
        cdef Py_ssize_t begin = series.before[self.steps[step, FIRST_SITE]]
        cdef Py_ssize_t held = series.before[self.steps[step, FIRST_END]]
        cdef Py_ssize_t[GROUP + 1] bounds  # term j has the noise just before factor bounds[j]
        cdef const double* noise[GROUP + 1]
        cdef bint is_first
        cdef double* values = &self.terms[0, 0]
        cdef double* earlier = &self.earlier[0]
        cdef double total

        for i in range(whole(self.span.stop - self.span.first)):
            values[self.span.first + i] = self.beta[self.span.first + i]
        for k in range(held, series.before[self.steps[step, STOP_SITE]]):
            self.emit(series, k, AFTER, values, values, self.span)
        for i in range(whole(rows.stop - rows.first)):
            earlier[rows.first + i] = 0

        # The terms of the mixture, from the last back. Observations at one time stay together.
        k, count, noise[0] = held, 0, self.ones
        while True:
            bounds[count], count = k, count + 1
            while k > begin:
                k -= 1
                if k == begin or series.factors[k - 1].site[AFTER] != series.factors[k].site[AFTER]:
                    break
            bounds[count] = k
            is_first = k == bounds[count - 1]
            noise[count] = &self.table[0 if is_first else series.factors[k].site[NOISE_BEFORE]]
            if count == GROUP or is_first:
                self.multiply_terms(step, rows)
                for i in range(count):
                    self.add_term(series, &self.products[i, 0], noise + i, bounds + i, rows)
            if is_first:
                break
            for i in range(k, bounds[count - 1]):
                self.emit(series, i, AFTER, &self.terms[count % GROUP, 0], values, self.span)
                values = &self.terms[count % GROUP, 0]
            if count == GROUP:
                count, noise[0] = 0, noise[GROUP]

        self.span, earlier, values = rows, earlier + rows.first, &self.beta[rows.first]
        total = vector_sum(earlier, rows.stop - rows.first)
        for i in range(whole(rows.stop - rows.first)):
            values[i] = earlier[i] * (1 / total)
        return total

    cdef inline void multiply_terms(self, Py_ssize_t step, Span rows) noexcept nogil:
        """Set `products` to the kept part of the step's matrix, times each of `terms`."""
        cdef Py_ssize_t panel, first
        cdef const int64_t* about
        for panel in range(rows.first // PANEL, rows.stop // PANEL):
            about, first = &self.panels[self.steps[step, MATRIX] + panel, 0], self.kept[panel, 0]
            panel_times_group(
                &self.entries[about[ENTRY] + first - about[FIRST], 0], &self.terms[0, first],
                self.kept[panel, 1] - first, self.terms.shape[1], &self.products[0, panel * PANEL],
            )

    cdef inline void add_term(
        self,
        Series series,
        const double* product,
        const double** noise,
        const Py_ssize_t* bounds,
        Span rows,
    ) noexcept nogil:
        """Horner's rule: add a weighted term, and multiply by the emissions before its noise."""
        cdef Factor f = series.factors[bounds[1]] if bounds[1] < bounds[0] else NO_EMISSION
        cdef bint quadratic = series.quadratic and f.site != NULL
        cdef const double* x = &self.table[f.site[BEFORE] if f.site else 0]
        cdef const double* later = noise[0]
        cdef const double* sooner = noise[1]
        cdef double* total = &self.earlier[0]
        cdef Py_ssize_t panel, part, i
        cdef Vector value
        for panel in range(rows.first // PANEL, rows.stop // PANEL):
            for part in range(PANEL // VECTOR_LANES):
                i = panel * PANEL + part * VECTOR_LANES
                value = load(total + i) + (load(later + i) - load(sooner + i)) * load(product + i)
                store(total + i, value * emission_at(f, load(x + i), quadratic))
        for i in range(bounds[1] + 1, bounds[0]):
            self.emit(series, i, BEFORE, total, total, rows)
