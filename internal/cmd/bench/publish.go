package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/evidence/experiment"
)

// publish writes a race's tables between its markers in a folder's Markdown
// files. A race need not have markers.
func publish(folder, name string, tables []experiment.Table) error {
	entries, err := os.ReadDir(folder)
	if err != nil {
		return err
	}
	begin, end := fmt.Sprintf("<!-- bench %s -->\n", name), "<!-- end -->"
	for _, entry := range entries {
		path := filepath.Join(folder, entry.Name())
		if filepath.Ext(path) != ".md" {
			continue
		}
		page, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		before, rest, found := strings.Cut(string(page), begin)
		if !found {
			continue
		}
		stale, after, found := strings.Cut(rest, end)
		if !found || strings.Contains(stale, "<!-- bench ") {
			return errors.Errorf("%s: the tables of %s have no %s", path, name, end)
		}
		text := before + begin
		for _, table := range tables {
			text += "\n" + table.String()
		}
		if err := os.WriteFile(path, []byte(text+"\n"+end+after), 0o644); err != nil {
			return err
		}
	}
	return nil
}
