package ppl_test

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"

	"github.com/pkg/errors"
	"golang.org/x/text/encoding/charmap"

	"github.com/metappl/metappl/ppl"
)

type reader func(io.Reader, ...ppl.Option) (ppl.Data, error)

// savedAs returns text in each encoding, with each kind of line end.
func savedAs(text string) map[string]string {
	wide := func(order binary.AppendByteOrder, s string) string {
		var b []byte
		for _, unit := range utf16.Encode([]rune(s)) {
			b = order.AppendUint16(b, unit)
		}
		return string(b)
	}
	files := map[string]string{}
	for _, end := range []string{"\n", "\r\n", "\r", "\r\r\n"} {
		s := strings.ReplaceAll(text, "\n", end)
		legacy, _ := charmap.Windows1252.NewEncoder().String(s)
		for name, file := range map[string]string{
			"UTF-8": s, "UTF-8 with a mark": "\uFEFF" + s, "Windows-1252": legacy, "a stray byte": strings.Replace(s, "é", "\xE9", 1),
			"UTF-16LE": wide(binary.LittleEndian, s), "UTF-16LE with a mark": wide(binary.LittleEndian, "\uFEFF"+s),
			"UTF-16BE": wide(binary.BigEndian, s), "UTF-16BE with a mark": wide(binary.BigEndian, "\uFEFF"+s),
		} {
			files[name+" "+strconv.Quote(end)] = file
		}
	}
	return files
}

func wantData(t *testing.T, what string, read reader, file string, want ppl.Data) {
	t.Helper()
	got, err := read(strings.NewReader(file))
	if err != nil {
		t.Errorf("%s: %v", what, err)
		return
	}
	for name := range want {
		if !reflect.DeepEqual(got[name], want[name]) {
			t.Errorf("%s: %s is %v, want %v, in %q", what, name, got[name], want[name], file)
		}
	}
}

func TestEncodingsAndLineEnds(t *testing.T) {
	want := ppl.Data{"größe": []float64{1.5, -2}}
	for name, file := range savedAs("größe,name\n1.5,René\n-2,Zoë\n") {
		wantData(t, name, ppl.ReadCSV, file, want)
	}
	for name, file := range savedAs("{\"größe\": [1.5, -2],\n\"name\": \"René\"}\n") {
		wantData(t, name, ppl.ReadJSON, file, want)
	}
	const model = "# René\ngröße ~ normal(0, 1) # two\nobs(normal(größe × 2, 1), 3)\n"
	clean, _ := ppl.Parse(model)
	for name, file := range savedAs(model) {
		if p, err := ppl.Parse(file); err != nil || p.String() != clean.String() {
			t.Errorf("%s: parsed as %v, %v", name, p, err)
		}
	}
	for name, file := range savedAs("x ~ normal(0, 1)\n\ny ~ normal(é, 1)") {
		var e *ppl.Error
		if _, err := ppl.Parse(file); !errors.As(err, &e) || e.Line != 3 {
			t.Errorf("%s: got %v, want an error on line 3", name, err)
		}
	}
}

func TestReadCSVLayouts(t *testing.T) {
	want := ppl.Data{"x": []float64{1.5, -2}, "y": []float64{1200, 0}}
	for name, file := range map[string]string{
		"no last line end":     "x,y\n1.5,1200\n-2,0",
		"spaces":               " x\u00A0, \"y\" \n 1.5 , \"1200\"\n-2,\t0\n",
		"tabs":                 "x\tnote\ty\n1.5\t\t1200\n-2\ta, b\t0\n",
		"bars":                 "x|y\n1.5|1200\n-2|0\n",
		"decimal commas":       "x;y\n1,5;1200\n-2,0;0\n",
		"quoted commas":        "x,y\n\"1,5\",1200\n-2,0\n",
		"commas in the header": "a, b;x;y;c, d\n1,5;1,5;1200;3\n2;-2,0;0;4\n",
		"semicolons in text":   "x,y,note\n1.5,1200,a;b\n-2,0,c;d\n",
		"thousands commas":     "x,y\n1.5,\"1,200\"\n-2,0\n",
		"thousands points":     "x;y\n1,5;1.200\n-2;0\n",
		"thousands spaces":     "x;y\n1,5;1\u00A0200,0\n−2;0\n",
		"exponents and bools":  "x,y\n15E-1,+1.2e+3\n-2.,FALSE\n",
		"separator line":       "sep=;\nx;y\n1.5;1200\n-2;0\n",
		"title":                "Heights, by school\n\nx,y\n1.5,1200\n-2,0\n",
		"padded title":         "Heights;\n;\nx;y\n1,5;1200\n-2;0\n",
		"export details":       "Source,Survey\nRows,2\n\nx,y\n1.5,1200\n-2,0\n",
		"group headings":       "Left side,Right side\nx,y\n1.5,1200\n-2,0\n",
		"comments":             "# made by hand\n# x,y\n1.5,1200\n# checked\n-2,0\n",
		"empty rows":           "\n\nx,y\n\n1.5,1200\n  \n,\n-2,0\n,\n\n",
		"trailing separators":  "x,y,\n1.5,1200,,\n-2,0\n",
		"row names":            "\"\",\"x\",\"y\"\n\"a\",1.5,1200\n\"b\",-2,0\n",
		"unused gaps":          "x,z,y,z\n1.5,NA,1200,1\n-2,,0,2\n",
		"quotes in text":       "a,x,y\n\"two\nlines, \"\"quoted\"\"\",1.5,1200\n\"Big\" 5\" pipe,-2,0\n",
		"total as a category":  "kind,x,y\ntotal,1.5,1200\ntotal,-2,0\n",
	} {
		wantData(t, name, ppl.ReadCSV, file, want)
	}
	for file, y := range map[string][]float64{
		"y\n1,5\n2\n":                    {1.5, 2},
		"A title\ny\n1.234\n\n":          {1.234},
		"x;y\n1;1,234\n":                 {1.234},
		"x\ty\n0,5\t1,234\n":             {1.234},
		"x;y\n0.5;1.234\n":               {1.234},
		"x\ty\n1\t1,234\n2\t1,000,000\n": {1234, 1e6},
		"y\n-Inf\ntrue\n":                {math.Inf(-1), 1},
	} {
		wantData(t, "marks", ppl.ReadCSV, file, ppl.Data{"y": y})
	}
}

func TestReadJSON(t *testing.T) {
	inf := math.Inf(1)
	wantData(t, "values", ppl.ReadJSON, `{"N": 2, " y ": [1e3, true, false], "\u0058": [[1], [-2.5]], "none": [],
		"far": [Inf, "-Infinity"], "about": {"a": ["b\"", null, {}]}, "gaps": [NaN, 1e999]}`,
		ppl.Data{"N": 2.0, "y": []float64{1000, 1, 0}, "X": []any{[]float64{1}, []float64{-2.5}}, "none": []float64{}, "far": []float64{inf, -inf}})
}

func TestFaultsInDataFilesNameTheirCause(t *testing.T) {
	model, _ := ppl.Parse("data y; m ~ normal(0, 1); obs(normal(m, 1), y)")
	check := func(read reader, cases map[string]string) {
		for file, want := range cases {
			data, err := read(strings.NewReader(file))
			if err == nil {
				_, err = model.Bind(data)
			}
			if !errors.Is(err, ppl.ErrData) || !strings.Contains(err.Error(), want) {
				t.Errorf("%q: got %v, want %q", file, err, want)
			}
		}
	}
	check(ppl.ReadCSV, map[string]string{
		"Title\nx,y\n1,2\n\n3,\n":     "line 5, column 2: row 2 of column y is missing",
		"x,y\n\"a\nb\",2\n3,NaN\n":    "line 4, column 2: row 2 of column y is missing (NaN)",
		"x,y\n1,#DIV/0!\n":            `row 1 of column y is "#DIV/0!", not a number`,
		"x,y\nm,kg\n1,2\n":            `is "kg"`,
		",y\na,1\nb,two\nc,3\n":       `row 2 of column y is "two"`,
		"x,y\n1,2\n\nx,y\n3,4\n":      `row 2 of column y is "y"`,
		"y\n0x10\n":                   "not a number",
		"x,y\n1,1_000\n":              "not a number",
		"x,y\n1,1e999\n":              "not a number",
		"x,y\n1,12 34\n":              "not a number",
		"x,y\n1,01.02.2024\n":         "not a number",
		"y\n1\n\n2\n":                 "line 3, column 1: row 2 of column y is empty",
		"x;y\n1;1.234\n":              "may mean 1.234 or 1234",
		"x,y\n1,\"1,234\"\n":          "may mean 1.234 or 1234",
		"x,y\n\"1,2\",1.234\n":        "may mean 1.234 or 1234",
		"x;y\n1;1.5\n2;2,5\n":         "is 2,5, but row 1 is 1.5",
		"y,y\n1,2\n":                  "two columns are named y",
		"x,y\na,1\nb,2\nTotal,3\n":    `line 4, column 1: the last row is labelled "Total"`,
		"x,y\n1,2\n3,4,5\n":           "line 3: the header on line 1 has 2 cells",
		"y,x\n1,2\n3":                 "line 3: the header on line 1 has 2 cells",
		"y,x\n1,\"a\n2,b\n3,\"c\"\n":  "line 2, column 2: a quote opens here",
		"X,Y\n1,2\n":                  "they have Y, and names are case-sensitive",
		"x-y\n1\n":                    `unused names include ["x-y"]`,
		"1,2\n3,4\n":                  "no header",
		"x,y\n":                       "no rows of data",
		" \n":                         "empty",
		"PK\x03\x04 a zipped archive": "Excel workbook",
	})
	check(ppl.ReadJSON, map[string]string{
		"{\"y\": [1,\n null]}":   "line 2, column 2: data y[1] is missing (null)",
		`{"y": [[1], [NaN]]}`:    "data y[1][0] is missing (NaN)",
		`{"y": [1, "NaN"]}`:      `data y[1] is missing ("NaN")`,
		`{"y": ["1.5"]}`:         "remove the quotes",
		`{"y": [1, {"a": "b"}]}`: "y[1] is an object",
		`{"y": [1e999]}`:         "too large",
		`{"y": [[1], [1, 2]]}`:   "rectangular",
		`{"y": [1, [2]]}`:        "y[1] is a list",
		`{"y": [1], "y": [2]}`:   "two keys are named y",
		`{"y": [1,]}`:            "no comma after the last item",
		`{"y": [1 2]}`:           "line 1, column 10: want ',' or ']'",
		`{"y": [1, 2`:            "cut short",
		`{"y": [1]} {"y": [2]}`:  "want the end of the file",
		`{'y': [1]}`:             "double quotes",
		"// data\n{}":            "no comments",
		`[{"y": 1}]`:             "want an object",
		"":                       "empty",
	})
}

type endless struct{}

func (endless) Read(b []byte) (int, error) { return len(b), nil }

func TestDataLimits(t *testing.T) {
	vast, err := os.Create(filepath.Join(t.TempDir(), "vast"))
	if err != nil || vast.Truncate(256<<20+1) != nil {
		t.Fatal(err)
	}
	defer vast.Close()
	limited := func(n int) ppl.Option { return ppl.WithLimits(ppl.Limits{DataBytes: n}) }
	for file, read := range map[string]reader{"y\n1\n2\n3": ppl.ReadCSV, `{"y":1}`: ppl.ReadJSON} {
		for _, c := range []struct {
			r    io.Reader
			opt  ppl.Option
			want error
		}{
			{iotest.OneByteReader(strings.NewReader(file)), limited(7), nil},
			{strings.NewReader(file), limited(math.MaxInt), nil},
			{strings.NewReader(file), limited(6), ppl.ErrLimit},
			{endless{}, limited(1 << 16), ppl.ErrLimit},
			{vast, nil, ppl.ErrLimit},
			{iotest.ErrReader(io.ErrClosedPipe), nil, io.ErrClosedPipe},
			{nil, nil, ppl.ErrData},
		} {
			if _, err := read(c.r, c.opt); !errors.Is(err, c.want) {
				t.Errorf("%T: got %v, want %v", c.r, err, c.want)
			}
		}
	}
	if _, err := ppl.ReadJSON(strings.NewReader(`{"y":` + strings.Repeat("[", 1e6))); !errors.Is(err, ppl.ErrLimit) {
		t.Errorf("deep nesting: %v", err)
	}
}

func TestRandomTablesAreReadExactly(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	pick := func(choices ...string) string { return choices[r.IntN(len(choices))] }
	for range 500 {
		separator, quote, width := pick(",", ";", "\t"), pick("", `"`), 2+r.IntN(3)
		mark := map[string]string{",": ".", ";": ",", "\t": "."}[separator]
		file, want := pick("", "A title\n", "Survey, wave 2\n\n"), ppl.Data{}
		for row := range 2 + r.IntN(6) {
			cells := []string{`"` + pick("a;b", "c, d", "e\tf", "g\nh", `""`) + `"`}
			for k := range width {
				name := fmt.Sprint("c", k)
				cell := name
				if row > 0 {
					cell = strconv.FormatFloat(r.NormFloat64()*math.Pow10(r.IntN(6)), pick("f", "e")[0], r.IntN(5), 64)
					x, _ := strconv.ParseFloat(cell, 64)
					column, _ := want[name].([]float64)
					want[name] = append(column, x)
				}
				cells = append(cells, pick("", " ")+quote+strings.Replace(cell, ".", mark, 1)+quote)
			}
			file += strings.Join(cells, separator) + pick("\n", "\r\n", "\n\n")
		}
		wantData(t, "CSV", ppl.ReadCSV, file, want)
		encoded, _ := json.MarshalIndent(want, "", pick("", "\t"))
		wantData(t, "JSON", ppl.ReadJSON, string(encoded), want)
	}
}

func TestDamagedDataFiles(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	pieces := append(strings.Fields(`" , ; . : [ ] { } \ # - e 0 1,000 NaN null é`), "", " ", "\t", "\n", "\r", "\xff")
	damage := func(file string) string {
		for range 1 + r.IntN(3) {
			at := r.IntN(len(file))
			file = file[:at] + pieces[r.IntN(len(pieces))] + file[at+r.IntN(2):]
		}
		return file
	}
	for range 10_000 {
		checkAnyCSV(t, damage("T\n\nx;\"y\";z\n1,5;1.200;a\n-2;3;b\n"))
		checkAnyJSON(t, damage(`{"a": [[1, 2e3], [true, -0.5]], "b": {"c": "d"}, "e": 10}`))
	}
}

func FuzzReadCSV(f *testing.F) {
	f.Add("T\n\nx;\"y\"\n1,5;1.200\n#\nTotal;NA\n")
	f.Add("sep=,\n# x,y\n−1 000,true\n")
	f.Fuzz(checkAnyCSV)
}

func checkAnyCSV(t *testing.T, file string) {
	data, err := ppl.ReadCSV(strings.NewReader(file))
	if err != nil && !errors.Is(err, ppl.ErrData) {
		t.Fatal(err)
	}
	checkAnyColumns(t, data)
	lengths := map[int]bool{}
	for _, value := range data {
		if column, ok := value.([]float64); ok {
			lengths[len(column)] = true
			if strings.Contains(fmt.Sprint(column), "NaN") {
				t.Fatal("a column has NaN")
			}
		}
	}
	if len(lengths) > 1 || lengths[0] {
		t.Fatalf("the columns have lengths %v", lengths)
	}
}

func FuzzReadJSON(f *testing.F) {
	f.Add(`{"a": [[1, 2e3], [true, -0.5]], "b": {"c": "\u00e9"}, "d": null}`)
	f.Add(`{"a": [NaN, "Inf"]}`)
	f.Fuzz(checkAnyJSON)
}

// checkAnyJSON compares the reader with encoding/json.
func checkAnyJSON(t *testing.T, file string) {
	data, err := ppl.ReadJSON(strings.NewReader(file))
	var want map[string]any
	valid := json.Unmarshal([]byte(file), &want) == nil && want != nil
	if err != nil && !errors.Is(err, ppl.ErrLimit) && (valid || !errors.Is(err, ppl.ErrData)) {
		t.Fatal(err)
	}
	checkAnyColumns(t, data)
	asNumbers := strings.NewReplacer("true", "1", "false", "0")
	for name, value := range want {
		got := fmt.Sprint(data[name])
		if _, flawed := data[name].(error); valid && !flawed && data[name] != nil && !strings.Contains(got, "Inf") && got != asNumbers.Replace(fmt.Sprint(value)) {
			t.Fatalf("%s is %v, want %v", name, got, value)
		}
	}
}

func ExampleReadCSV() {
	data, _ := ppl.ReadCSV(strings.NewReader("Spring survey\n\nname;height;age\nAda;1,62;36\nBo;1,8;\n"))
	fmt.Println(data["height"])

	model, _ := ppl.Parse("data age; mean ~ normal(40, 20); obs(normal(mean, 10), age)")
	_, err := model.Bind(data)
	fmt.Println(err)
	// Output:
	// [1.62 1.8]
	// line 5, column 3: row 2 of column age is missing: fill it in or remove the row
}
