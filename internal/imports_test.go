package internal

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/metappl/metappl/"

// layers is the order of the imports: a package may import its own layer and those before
// it. It belongs to the longest entry that is its path, or a folder of internal or examples
// that holds it. Tests may import anything.
var layers = []string{
	"internal/fault",
	"internal/base",
	"internal/running/vec",
	"internal/running/dist",
	"internal/running/proc",
	"internal/lang/syntax",
	"internal/graph",
	"internal/running/ode",
	"internal/running/engine",
	"internal/lang",
	"ppl",
	"internal/running",
	"nn",
	"internal/method",
	"gen",
	"sampler",
	"diag",
	"internal/network",
	"infer",
	"meta",
	"diag/plot",
	"examples",
	"internal/evidence",
	"internal/cmd",
}

// layerOf returns a package's place in layers, or -1. A new public package has none.
func layerOf(pkg string) int {
	grouped := strings.HasPrefix(pkg, "internal/") || strings.HasPrefix(pkg, "examples/")
	for grouped && pkg != "." && !slices.Contains(layers, pkg) {
		pkg = path.Dir(pkg)
	}
	return slices.Index(layers, pkg)
}

// objection says what is wrong with an import, if anything.
func objection(pkg, imported string) string {
	own, inModule := strings.CutPrefix(imported, module)
	switch {
	case inModule && layerOf(own) > layerOf(pkg):
		return "which is in a later layer"
	case inModule && strings.HasPrefix(pkg, "examples/") && strings.HasPrefix(own, "internal/"):
		return "which a user could not"
	case strings.HasPrefix(imported, "gonum.org/v1/plot") && layerOf(pkg) < layerOf("diag/plot"):
		return "which would link plotting code into every program"
	}
	return ""
}

func TestImportsGoOneWay(t *testing.T) {
	root, imports := os.DirFS(".."), 0
	err := fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (name == "internal/tools" || entry.Name() == "testdata" || name != "." && entry.Name()[0] == '.'):
			return fs.SkipDir
		case path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go") || name == "internal/doc.go":
			return nil
		case layerOf(path.Dir(name)) < 0:
			t.Errorf("%s is in no layer", name)
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), path.Join("..", name), nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		for _, spec := range file.Imports {
			imports++
			imported := strings.Trim(spec.Path.Value, `"`)
			if why := objection(path.Dir(name), imported); why != "" {
				t.Errorf("%s imports %s, %s", name, imported, why)
			}
		}
		return nil
	})
	if err != nil || imports == 0 {
		t.Fatalf("read %d imports: %v", imports, err)
	}
}

func TestWrongImportsAreRefused(t *testing.T) {
	for _, c := range [][2]string{
		{"ppl", module + "nn"}, {"sampler", module + "diag"}, {"meta", module + "internal/evidence/known"},
		{"internal/graph/ir", module + "internal/lang/lower"}, {"internal/method/fit", module + "internal/network/train"},
		{"examples/service", module + "internal/base/par"}, {"infer", module + "diag/plot"}, {"diag", "gonum.org/v1/plot/vg"},
	} {
		if objection(c[0], c[1]) == "" {
			t.Errorf("%s may import %s", c[0], c[1])
		}
	}
}
