package doccheck

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"math"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const root, module = "../../..", "github.com/metappl/metappl/"

// pages returns the text of each page, by its path from the root.
func pages(t *testing.T) map[string]string {
	texts := map[string]string{}
	for _, pattern := range []string{"README.md", "docs/*.md", "docs/*/*.md"} {
		names, _ := filepath.Glob(filepath.Join(root, pattern))
		if names == nil {
			t.Fatalf("nothing matches %s", pattern)
		}
		for _, name := range names {
			text, err := os.ReadFile(name)
			if err != nil {
				t.Fatal(err)
			}
			relative, _ := filepath.Rel(root, name)
			texts[filepath.ToSlash(relative)] = strings.ReplaceAll(string(text), "\r\n", "\n")
		}
	}
	return texts
}

var (
	goBlock = regexp.MustCompile("(?ms)^```go\n(.*?)^```$")
	// importable lists what a sample that is not a whole file may use.
	importable = []string{
		"bytes", "context", "encoding/json", "errors", "fmt", "io", "log", "math",
		"math/rand/v2", "os", "slices", "strconv", "strings", "time",
		module + "ppl", module + "nn", module + "gen", module + "sampler", module + "diag",
		module + "diag/plot", module + "infer", module + "meta",
	}
)

// asFile gives a sample of declarations its package clause and imports. position
// makes the compiler's errors point into the page.
func asFile(sample, position string) (string, error) {
	if strings.HasPrefix(sample, "package ") {
		return "//line " + position + "\n" + sample, nil
	}
	file, err := parser.ParseFile(token.NewFileSet(), position, "package sample;"+sample, parser.SkipObjectResolution)
	if err != nil {
		return "", err
	}
	used := map[string]bool{}
	for node := range ast.Preorder(file) {
		if selector, ok := node.(*ast.SelectorExpr); ok {
			if name, ok := selector.X.(*ast.Ident); ok {
				used[name.Name] = true
			}
		}
	}
	header := "package sample\n"
	for _, candidate := range importable {
		if used[path.Base(strings.TrimSuffix(candidate, "/v2"))] {
			header += fmt.Sprintf("import %q\n", candidate)
		}
	}
	return header + "//line " + position + "\n" + sample, nil
}

// runGo runs a go command on files that are laid over the module, each as a package
// of its own, so that nothing is written to the checkout.
func runGo(t *testing.T, verb string, files []string) string {
	dir, replace, packages := t.TempDir(), map[string]string{}, []string(nil)
	for i, text := range files {
		name := "sample" + strconv.Itoa(i)
		seeming, _ := filepath.Abs(filepath.Join(name, "sample.go"))
		replace[seeming], packages = filepath.Join(dir, name+".go"), append(packages, "./"+name)
		if err := os.WriteFile(replace[seeming], []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	overlay, _ := json.Marshal(map[string]map[string]string{"Replace": replace})
	if err := os.WriteFile(filepath.Join(dir, "overlay.json"), overlay, 0o600); err != nil {
		t.Fatal(err)
	}
	out, err := exec.CommandContext(t.Context(), "go",
		slices.Concat([]string{verb, "-overlay", filepath.Join(dir, "overlay.json")}, packages)...).CombinedOutput()
	if err != nil {
		t.Fatalf("go %s: %v\n%s", verb, err, out)
	}
	return string(out)
}

func TestSamplesCompile(t *testing.T) {
	var files []string
	for name, text := range pages(t) {
		for _, match := range goBlock.FindAllStringSubmatchIndex(text, -1) {
			file, err := asFile(text[match[2]:match[3]], fmt.Sprintf("%s:%d", name, 1+strings.Count(text[:match[2]], "\n")))
			if err != nil {
				t.Fatal(err)
			}
			files = append(files, file)
		}
	}
	if len(files) < 2 {
		t.Fatal("the samples were not found")
	}
	runGo(t, "build", files)
}

// The draws differ between kernel paths, so numbers need only be close.
func TestReadmeProgramPrintsItsOutput(t *testing.T) {
	checkOutput(t, "README.md", t.TempDir(), 0.05, 0)
}

var svgDir = flag.String("svg", "", "a folder in which to keep the walk-through's picture")

func TestWalkthroughPrintsItsOutput(t *testing.T) {
	dir := t.TempDir()
	copyFile := func(name, from, to string) {
		content, err := os.ReadFile(filepath.Join(from, name))
		if err == nil {
			err = os.WriteFile(filepath.Join(to, name), content, 0o666)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	copyFile("sales.csv", filepath.Join(root, "docs"), dir)
	// Its figures include sds and Monte Carlo errors.
	checkOutput(t, "docs/walkthrough.md", dir, 0.12, 0.03)
	copyFile("forecast.svg", dir, cmp.Or(*svgDir, t.TempDir()))
}

// checkOutput runs a page's program in a folder, and compares what it prints with the text below it.
func checkOutput(t *testing.T, page, dir string, relative, absolute float64) {
	match := regexp.MustCompile("(?s)```go\n(package main\n.*?)```\n.*?```text\n(.*?)```").FindStringSubmatch(pages(t)[page])
	if match == nil {
		t.Fatalf("%s has no program followed by its output", page)
	}
	program := strings.Replace(match[1], "package main\n", "package main; import place \"os\"\n", 1)
	out := runGo(t, "run", []string{program + fmt.Sprintf("func init() { place.Chdir(%q) }", dir)})
	if !slices.EqualFunc(strings.Fields(out), strings.Fields(match[2]), func(got, want string) bool {
		x, errX := strconv.ParseFloat(strings.TrimSuffix(got, ","), 64)
		y, errY := strconv.ParseFloat(strings.TrimSuffix(want, ","), 64)
		return got == want || errX == nil && errY == nil && math.Abs(x-y) <= relative*math.Abs(y)+absolute
	}) {
		t.Errorf("the program prints\n%s\nand %s has\n%s", out, page, match[2])
	}
}

var (
	fenced, inlineCode = regexp.MustCompile("(?s)```.*?```"), regexp.MustCompile("`[^`\n]*`")
	link, heading      = regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]*))?\)`), regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor        = regexp.MustCompile(`[^\pL\d_ -]`)
)

// anchors returns the names by which links reach a page's headings.
func anchors(text string) (names []string) {
	for _, match := range heading.FindAllStringSubmatch(fenced.ReplaceAllString(text, ""), -1) {
		names = append(names, strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-"))
	}
	return names
}

func TestLinksResolve(t *testing.T) {
	texts := pages(t)
	for name, text := range texts {
		for _, match := range link.FindAllStringSubmatch(inlineCode.ReplaceAllString(fenced.ReplaceAllString(text, ""), ""), -1) {
			target, anchor := name, match[2]
			if match[1] != "" {
				target = path.Join(path.Dir(name), match[1])
			}
			if _, err := os.Stat(filepath.Join(root, target)); err != nil {
				t.Errorf("%s links to %s, which is not there", name, match[1])
			} else if anchor != "" && !slices.Contains(anchors(texts[target]), anchor) {
				t.Errorf("%s links to #%s of %s, which has no such heading", name, anchor, target)
			}
		}
	}
}
