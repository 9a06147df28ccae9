package measure

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

// Interval is Student's 95% confidence interval of the mean. It needs two values or more, all finite.
func Interval(values []float64) (low, high float64, ok bool) {
	if len(values) < 2 {
		return 0, 0, false
	}
	mean, deviation := stat.MeanStdDev(values, nil)
	n := float64(len(values))
	margin := student(n-1).Quantile(0.975) * deviation / math.Sqrt(n)
	return mean - margin, mean + margin, !math.IsNaN(margin) && !math.IsInf(margin, 0)
}

// pValue is how often two samples of one population have means as far apart as those of a and b.
// It needs two values or more in each, all finite. The variances are pooled,
// because that is exact where it matters: when the two are the same.
func pValue(a, b []float64) (p float64, ok bool) {
	if len(a) < 2 || len(b) < 2 {
		return 1, false
	}
	meanA, varianceA := stat.MeanVariance(a, nil)
	meanB, varianceB := stat.MeanVariance(b, nil)
	if meanA == meanB {
		return 1, true
	}
	na, nb := float64(len(a)), float64(len(b))
	freedom := na + nb - 2
	pooled := ((na-1)*varianceA + (nb-1)*varianceB) / freedom
	t := math.Abs(meanA-meanB) / math.Sqrt(pooled*(1/na+1/nb))
	if math.IsNaN(t) {
		return 1, false
	}
	return 2 * student(freedom).Survival(t), true
}

func student(freedom float64) distuv.StudentsT { return distuv.StudentsT{Sigma: 1, Nu: freedom} }

// Percentile is by nearest rank, and zero of no values.
func Percentile[T ~float64 | ~int64](values []T, percent int) T {
	if len(values) == 0 {
		return 0
	}
	sorted := make([]float64, len(values))
	for i, value := range values {
		sorted[i] = float64(value)
	}
	slices.Sort(sorted)
	return T(stat.Quantile(float64(percent)/100, stat.Empirical, sorted, nil))
}

// Median takes one value or more. Of an even number it gives the mean of the middle two, which no quantile of gonum's does.
func Median[T ~float64](values []T) T {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// Jain is Jain's index of fairness: 1 when the rates are equal, and 1/n when one has it all.
func Jain(rates []float64) float64 {
	sum := floats.Sum(rates)
	if sum == 0 {
		return 0
	}
	return sum * sum / (float64(len(rates)) * floats.Dot(rates, rates))
}
