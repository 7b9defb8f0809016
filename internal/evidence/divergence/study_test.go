package divergence

import (
	"io"
	"strings"
	"testing"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/evidence/experiment"
)

func profile(
	t *testing.T, reference diag.Reference, runs int, inference func(int) diag.Inference, efforts ...int,
) diag.Profile {
	t.Helper()
	p, err := diag.SubjectiveProfile(t.Context(), efforts, inference, reference, diag.SubjectiveConfig{Runs: runs})
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// wantFalling asks for separate intervals, and a last one near zero.
func wantFalling(t *testing.T, name string, p diag.Profile, last float64) {
	t.Helper()
	for i := range p[1:] {
		if p[i+1].Divergence.Hi >= p[i].Divergence.Lo {
			t.Errorf("%s does not fall:\n%v", name, p)
		}
	}
	if d := p[len(p)-1].Divergence; d.Hi > last || d.Lo < -last {
		t.Errorf("%s ends at %v, want within %v of zero", name, d, last)
	}
}

func TestSIRFallsToZero(t *testing.T) {
	model, err := regression(regressionPoints)
	if err != nil {
		t.Fatal(err)
	}
	exact, err := diag.Exact(model)
	if err != nil {
		t.Fatal(err)
	}
	wantFalling(t, "SIR", profile(t, exact, 100, func(n int) diag.Inference {
		return diag.SIR(model, nil, n)
	}, 1, 32, 1024, 32768), 0.2)
}

func TestConditionalProposalFallsFaster(t *testing.T) {
	model, conditional, err := hiddenMarkov(20)
	if err != nil {
		t.Fatal(err)
	}
	exact, err := diag.Exact(model)
	if err != nil {
		t.Fatal(err)
	}
	prior := profile(t, exact, 300, func(n int) diag.Inference { return diag.ParticleFilter(model, nil, n) }, 1, 4, 16, 256)
	guided := profile(t, exact, 300, func(n int) diag.Inference { return diag.ParticleFilter(model, conditional, n) }, 1, 4, 16)
	wantFalling(t, "the prior proposal", prior, 0.15)
	wantFalling(t, "the conditional proposal", guided, 0.4)
	for i := range guided {
		if guided[i].Divergence.Hi >= prior[i].Divergence.Lo {
			t.Errorf("the conditional proposal gives\n%vand the prior\n%v", guided, prior)
		}
	}
}

func TestFaultyMixtureKernelIsToldApart(t *testing.T) {
	m, _ := simulateMixture(200, 1)
	families, reference := m.families(), &remembered{Reference: m.reference()}
	correct := profile(t, reference, 40, families[1].inference, 1)[0].Divergence
	faulty := profile(t, reference, 40, families[2].inference, 1)[0].Divergence
	t.Log(correct, faulty)
	if correct.Hi >= faulty.Lo {
		t.Error("the intervals overlap")
	}
}

func TestQuickRun(t *testing.T) {
	studies := []string{"regression", "noisyor", "hmm", "mixture"}
	tables, err := Run(t.Context(), experiment.Options{Quick: true, Only: studies, Log: io.Discard})
	if err != nil || len(tables) != 7 {
		t.Fatalf("got %d tables, %v", len(tables), err)
	}
	for _, table := range tables {
		if text := table.String(); len(table.Rows) < 6 || strings.Contains(text, "NaN") || strings.Contains(text, "Inf") {
			t.Error(text)
		}
	}
	if _, err := Run(t.Context(), experiment.Options{Only: []string{"none"}}); err == nil {
		t.Error("an unknown study gave no error")
	}
}
