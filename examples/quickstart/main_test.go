package main

import (
	"math"
	"os"
	"strings"
	"testing"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/repeated"
	"github.com/metappl/metappl/meta"
)

// posterior integrates the model on a grid. It returns the moments of each latent's asinh, and the
// probability that absorption is the slower rate.
//
// The axes are the logs of the faster rate, the slower one, and the curve's height, ka/volume/gap. The
// curve depends on nothing else, so each cell holds a point of both modes.
func posterior(dose float64, hours, conc []float64) (moments repeated.Moments, slower float64) {
	logNormal := func(x, mean, sd float64) float64 { return -(x - mean) * (x - mean) / (2 * sd * sd) }
	const hopeless = 45 // a sum of squared standard scores
	var total float64
	var sums [4][2]float64
	shape := make([]float64, len(hours))
	for fast := -1.6; fast < 4.5; fast += 0.07 {
		for slow := -4.0; slow < min(fast-0.02, -1); slow += 0.05 {
			for i, t := range hours {
				shape[i] = dose * (math.Exp(-math.Exp(slow)*t) - math.Exp(-math.Exp(fast)*t))
			}
			for height := 0.0; height < 2.6; height += 0.03 {
				// Less noise only makes a misfit worse.
				for noise, squares := -0.7, 0.0; noise > -4.5 && squares < hopeless; noise -= 0.3 {
					scale, share, sds := math.Exp(height), math.Exp(noise), 1.0
					squares = 0
					for i, y := range conc {
						sd := 0.3 + share*scale*shape[i]
						squares, sds = squares+(y-scale*shape[i])*(y-scale*shape[i])/(sd*sd), sds*sd
					}
					for mode := 0; mode < 2 && squares < hopeless; mode++ {
						ka, ke := fast, slow
						if mode == 1 {
							ka, ke = slow, fast
						}
						volume := ka - height - math.Log(math.Exp(fast)-math.Exp(slow))
						w := math.Exp(logNormal(ka, 0, 1)+logNormal(ke, -1, 1)+logNormal(volume, -1, 1.5)+logNormal(noise, -2.3, 0.5)-squares/2) / sds
						total, slower = total+w, slower+float64(mode)*w
						for k, u := range [...]float64{ka, ke, volume, noise} {
							x := math.Asinh(math.Exp(u))
							sums[k][0], sums[k][1] = sums[k][0]+w*x, sums[k][1]+w*x*x
						}
					}
				}
			}
		}
	}
	moments = repeated.Moments{}
	for k, name := range names {
		mean := sums[k][0] / total
		moments[name] = [2]float64{mean, math.Sqrt(sums[k][1]/total - mean*mean)}
	}
	return moments, slower / total
}

var names = []string{"ka", "ke", "volume", "noise"}

// wantRight runs the quickstart, and compares its first so many patients with the grid.
func wantRight(t *testing.T, p patients, cfg meta.Config, compared int) []*infer.Result {
	var out strings.Builder
	results, err := run(t.Context(), &out, p, cfg)
	if err != nil || !strings.Contains(out.String(), "with the network and") {
		t.Fatalf("%v in\n%s", err, &out)
	}
	t.Logf("\n%s", &out)
	for i, result := range results {
		if result == nil || !result.Report.OK() {
			t.Fatalf("patient %s has no answer", p.names[i])
		}
	}
	for i, result := range results[:compared] {
		want, slower := posterior(p.data[i]["dose"].(float64), p.data[i]["hours"].([]float64), p.data[i]["conc"].([]float64))
		got, _ := repeated.MomentsOf(result.Draws, names)
		share, _ := repeated.Share(result.Draws, func(x ...float64) bool { return x[0] < x[1] }, "ka", "ke")
		t.Logf("patient %s: error %.2f; absorption is slower with probability %.4f, and by the grid %.4f", p.names[i], got.Error(want), share, slower)
		if got.Error(want) > repeated.WrongFrom || math.Abs(math.Log(share/slower)) > 0.5 {
			t.Errorf("patient %s has the moments %v, want %v", p.names[i], got, want)
		}
	}
	return results
}

func TestSimulatedPatients(t *testing.T) {
	p := simulatePatients()
	p.names, p.data = p.names[:3], p.data[:3]
	wantRight(t, p, meta.Config{Steps: 30, Hidden: []int{16}, HeldOut: 4}, 1)
}

func TestTheophylline(t *testing.T) {
	path := os.Getenv("THEOPHYLLINE_CSV")
	if path == "" {
		t.Skip("THEOPHYLLINE_CSV does not name R's data set Theoph")
	}
	p, err := loadPatients([]string{path})
	if err != nil || len(p.data) != 12 {
		t.Fatalf("%d subjects (%v)", len(p.data), err)
	}
	for i, result := range wantRight(t, p, meta.Config{Steps: steps}, 12) {
		if result.Method != infer.ByNetwork {
			t.Errorf("subject %s was answered after %v", p.names[i], result.Attempts)
		}
	}
}

func TestFaultyFilesAreNamed(t *testing.T) {
	for file, want := range map[string]string{
		"Subject,Dose,Time\n1,4,1\n":                   "no column conc",
		"Subject,Dose,Time,conc\n1,4,1,2\n1,5,2,3\n":   "two doses",
		"Subject,Dose,Time,conc\n1,4,1,2\n1,4,2,BLQ\n": "BLQ",
	} {
		if _, err := readPatients(strings.NewReader(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", file, err, want)
		}
	}
}
