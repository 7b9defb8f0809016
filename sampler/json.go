package sampler

import (
	"encoding/json"

	"github.com/metappl/metappl/internal/base/text"
)

type variableJSON struct {
	Name     string          `json:"name,omitempty"`
	Label    string          `json:"label,omitempty"`
	Mean     text.JSONNumber `json:"mean"`
	SD       text.JSONNumber `json:"sd"`
	Q5       text.JSONNumber `json:"q5"`
	Median   text.JSONNumber `json:"median"`
	Q95      text.JSONNumber `json:"q95"`
	Presence text.JSONNumber `json:"presence"`
}

func (v Variable) summary(name string) variableJSON {
	type number = text.JSONNumber
	q := v.quantiles(0.05, 0.5, 0.95)
	out := variableJSON{name, "", number(v.Mean()), number(v.SD()), number(q[0]), number(q[1]), number(q[2]), number(v.Presence())}
	if label := v.Label(); label != v.name {
		out.Label = label
	}
	return out
}

// MarshalJSON writes the mean, sd, 5%, 50% and 95% quantiles and presence, with
// null for a figure that is not finite.
func (v Variable) MarshalJSON() ([]byte, error) { return json.Marshal(v.summary("")) }

// MarshalJSON writes the numbers of draws and chains, the log evidence if there
// is one, and each variable's name, label and summary. WriteCSV saves the draws
// themselves, a diag.Report has their diagnostics, and diag.Summarise gives other quantiles.
func (d *Draws) MarshalJSON() ([]byte, error) {
	if d == nil {
		return []byte("null"), nil
	}
	out := struct {
		Draws       int              `json:"draws"`
		Chains      int              `json:"chains"`
		LogEvidence *text.JSONNumber `json:"log_evidence,omitempty"`
		Variables   []variableJSON   `json:"variables"`
	}{Draws: d.n, Chains: d.chains, Variables: []variableJSON{}}
	if d.hasEvidence {
		out.LogEvidence = (*text.JSONNumber)(&d.logEvidence)
	}
	for _, name := range d.Names() {
		v, err := d.Var(name)
		if err != nil {
			return nil, err
		}
		out.Variables = append(out.Variables, v.summary(name))
	}
	return json.Marshal(out)
}
