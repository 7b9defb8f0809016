package posteriordb

import (
	"embed"
	"strings"
)

//go:embed natural
var natural embed.FS

// Workarounds lists the harder models whose text does by hand what the language has a name for.
func Workarounds() (names []string) {
	entries, _ := natural.ReadDir("natural")
	for _, entry := range entries {
		names = append(names, strings.TrimSuffix(entry.Name(), ".ppl"))
	}
	return names
}

// Natural returns one of the Workarounds, written with those names.
func (m Model) Natural() (Model, error) {
	source, err := natural.ReadFile("natural/" + m.Name + ".ppl")
	if err != nil {
		return m, err
	}
	m.Source = string(source)
	m.Program, err = m.Compile()
	return m, err
}
