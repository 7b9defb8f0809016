package ppl_test

import (
	"database/sql"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/ppl"
)

// declare returns what some declarations, such as "y, g: category", make of data: each name's values and levels.
func declare(declarations string, data ppl.Data) (string, error) {
	model, err := ppl.Parse("data " + declarations)
	if err == nil {
		model, err = model.Bind(data)
	}
	if err != nil {
		return "", err
	}
	var parts []string
	for _, name := range model.DataNames() {
		parts = append(parts, fmt.Sprint(model.Values(name)))
		if levels := model.Levels(name); levels != nil {
			parts = append(parts, fmt.Sprintf("%q", levels))
		}
	}
	return strings.Join(parts, " "), nil
}

// fileCase wants values if want starts with a bracket, and otherwise an error that has want in it.
type fileCase struct{ file, declarations, want string }

func checkFiles(t *testing.T, cases []fileCase, opts ...ppl.Option) {
	t.Helper()
	for _, c := range cases {
		read := ppl.ReadCSV
		if strings.HasPrefix(c.file, "{") {
			read = ppl.ReadJSON
		}
		data, err := read(strings.NewReader(c.file), opts...)
		got := ""
		if err == nil {
			got, err = declare(c.declarations, data)
		}
		if c.want[0] == '[' && got != c.want || c.want[0] != '[' && (!errors.Is(err, ppl.ErrData) || !strings.Contains(err.Error(), c.want)) {
			t.Errorf("%q as %s: got %s, %v; want %s", c.file, c.declarations, got, err, c.want)
		}
	}
}

func TestFilesAsToolsWriteThem(t *testing.T) {
	file := func(name string) string {
		b, err := os.ReadFile("testdata/files/" + name)
		if err != nil {
			t.Fatal(err)
		}
		return string(b)
	}
	checkFiles(t, []fileCase{
		{file("summary_table_below.csv"), "y", "line 6: a second table starts here"},
		{file("mean_sd_rows.csv"), "y", `line 5, column 1: this row near the end is labelled "Mean"`},
		{file("autosum_row.csv"), "y", "line 5: the last row is the sum of the others"},
		{file("pandas_margins.csv"), "y", `line 4, column 1: the last row is labelled "All"`},
		{file("pandas_nan_ends.csv"), "y", "line 2, column 1: row 1 of column y is missing"},
		{file("yesno.csv"), "x, y, z, w", "[1 2] [1 0] [1 0] [1 0]"},
		{file("cat.csv"), "g: category, y", `[0 1] ["control" "treated"] [1.5 2.5]`},
		{file("cat.csv"), "g", `is "control", not a number: correct it, or declare the name with ": category"`},
		{file("r_write_table_tab.tsv"), "x, y", "[10.5 11.5] [20 30]"},
		{file("space.dat"), "x, y", "[1 3] [2 4]"},

		{"\"g\" \"y\"\n\"Fiat 128\" \"a b\" 1\n\"Volvo\" \"c\" 2\n", "g: category, y", `[0 1] ["a b" "c"] [1 2]`},
		{"x y\n1 10 20\n2 11 NA\n4 12 30\n", "x", "[10 11 12]"},
		{"\"x\",\"y\"\n\"1\",5,6\n\"2\",7,8\n", "x, y", "[5 7] [6 8]"},
		{"\"y\"\n\"1\" 10\n\"2\" 20\n", "y", "[10 20]"},
		{"x\ty\t\n1\t5\t6\t\n2\t7\t8\t\n", "x, y", "[5 7] [6 8]"},
		{"x,y\n1,5,3\n2,5,4\n", "y", "has 3"},
		{"# x y\n1.0e+00 2.5e+00\n# a note\n3.0e+00 4.0e+00\n", "x, y", "[1 3] [2.5 4]"},
		{"Readings of the third run\n   x\t  y \n 1.5   20\n-2     3\n", "x, y", "[1.5 -2] [20 3]"},
		{"x y\n1,5 2,5\n3,5 4\n", "x, y", "[1.5 3.5] [2.5 4]"},
		{"x y\n1 200\n3 400\n", "x, y", "[1 3] [200 400]"},
		{"x y\n1 2\n3\n", "x", "line 3"},
		{"Home town,arm\nBoston,a\nAustin,b\n", "arm: category", `[0 1] ["a" "b"]`},

		{"x,y\n1,2\n3,4\n\na,b\n5,6\n", "a", "line 5: a second table"},
		{"id,y\nA,2\nB,4\n\nstat,value\nmean,3\n", "y", "line 5: a second table"},
		{"g,y\na,1\ng,y\nb,2\n", "g: category", "line 3, column 2: a second table"},
		{"x,y,z\n1,2,3\n\nnote\n", "x", "line 4: a second table or a note"},
		{"x,y\n" + strings.Repeat("1,2\n", 300) + "\na,b\n1,2\n", "x", "line 303, column 2: a second table"},
		{"g,y\nTotal,6\nA,2\nB,4\n", "y", `line 2, column 1: this row is labelled "Total"`},
		{"g,y\nA,2\nA,4\nA Total,6\nB,1\n", "y", `line 4, column 1: this row is labelled "A Total"`},
		{"x,y\n1,2\n3,4\n5,9\n9,15\n", "y", "the sum of the others"},
		{"id,y,z\nA,2,1\nB,4,\nC,9,2\n,15,3\n", "y", "the sum of the others"},
		{"id,y\nA,2\nB,4\nC,9\n,5\n", "y", "the mean of the others"},
		{"id,y\nA,2\nB,4\nC,9\nSD,3.61\n", "y", `labelled "SD"`},
		// These only look like summaries.
		{"state,y\nND,2\nNE,4\nOH,9\nSD,7\n", "y", "[2 4 9 7]"},
		{"y\n1\n2\n3\n6\n", "y", "[1 2 3 6]"},
		{"x,y\n1,-1\n-1,1\n1,1\n1,1\n", "y", "[-1 1 1 1]"},
		{"id,y\nA,2\nB,4\nC,9\n,7\n", "y", "[2 4 9 7]"},
		{"year,y\n2018,1\n2019,2\n2020,4\n2021,\n", "year", "[2018 2019 2020 2021]"},
		{"id,t\nA,36.6\nB,37\nC,36.4\n,36.7\n", "t", "[36.6 37 36.4 36.7]"},
		{"price,y\n5,1\n5,2\n5,4\n5,\n", "price", "[5 5 5 5]"},

		{"y\nYes\nno\nTRUE\ny\n", "y", "[1 0 1 1]"},
		{"x,y\n1,yes\n2,\n", "y", "row 2 of column y is missing"},
		{"x,y\n1,N\n2,T\n", "y: category", `[0 1] ["N" "T"]`},
		{"x,y\n1,F\n2,M\n", "y", `row 1 of column y is "F"`},
		{`{"t": {"1": 1.5, "2": [1, 2]}}`, "t", "data t is a Stan tuple"},
		{`{"t": [{"1": 1.5, "2": 2}]}`, "t: category", "data t[0] is a Stan tuple"},
	})
	checkFiles(t, []fileCase{
		{file("pandas_margins.csv"), "y", "[2 4 6]"},
		{file("autosum_row.csv"), "y", "[2 4 9 15]"},
	}, ppl.WithAllRows())
}

func TestCategories(t *testing.T) {
	checkFiles(t, []fileCase{
		{"g,y\nb,1\na,2\n b ,3\n", "g: category", `[1 0 1] ["a" "b"]`},
		{"g,y\n10,1\n9,2\n10.0,3\n", "g: category", `[1 0 1] ["9" "10"]`},
		{"g,y\nx,1\n10,1\n09,2\nNone,3\n", "g: category", `[3 1 0 2] ["09" "10" "None" "x"]`},
		{"g,y\nBoston,1\nboston,2\n", "g: category", `line 3, column 1: row 2 of column g is "boston", which differs from "Boston" only`},
		{"g,y\nNew York,1\nNew  York,2\n", "g: category", "only in case or spacing"},
		{"g,y\nZoe\u0308,1\nZoë,2\n", "g: category", `[0 0] ["Zoë"]`},
		{"g,y\na,1\n,2\n", "g: category", "row 2 of column g is missing"},
		{"g,y\nEU,1\nNA,2\n", "g: category", "list it in WithLevels"},
		{"g,y\n1700000000000000001,1\n", "g: category", "WithText"},
		{`{"g": [["b", "a"], ["a", 3]]}`, "g: category", `[2 1 1 0] ["3" "a" "b"]`},
		{`{"g": "a"}`, "g: category", `[0] ["a"]`},
		{"{\"g\": [\"a\",\n null]}", "g: category", "line 2, column 2: data g[1] is missing (null)"},
		{`{"g": [["a"], "b"]}`, "g: category", "rectangular"},
	})
	checkFiles(t, []fileCase{
		{"g,y\n1.10,1\n1.1,2\n007,3\n", "g: category", `[1 0 2] ["1.1" "1.10" "007"]`},
		{"g,y\nyes,1\nno,2\n", "g: category", `[1 0] ["no" "yes"]`},
		{`{"g": [1700000000000000001, 1700000000000000002]}`, "g: category", `[0 1] ["1700000000000000001" "1700000000000000002"]`},
		{"g,y\n1,1\n", "g", "WithText"},
	}, ppl.WithText("g"))
	for want, value := range map[string]any{
		`[1 0] ["a" "b"]`:                                     []string{"b", "a"},
		`[1 0] ["false" "true"]`:                              []bool{true, false},
		`[1 0] ["Friday" "Monday"]`:                           []time.Weekday{time.Monday, time.Friday},
		`[0 1] ["1700000000000000001" "1700000000000000002"]`: []int64{1700000000000000001, 1700000000000000002},
	} {
		if got, err := declare("g: category", ppl.Data{"g": value}); got != want {
			t.Errorf("%v: got %s, %v", value, got, err)
		}
	}
}

func TestLevelsGivenBeforehand(t *testing.T) {
	model, _ := ppl.Parse("data g: category; for j in range(levels(g)) { a[j] ~ normal(0, 1) }")
	fixed, err := model.WithLevels("g", "treated", "NA", "007", "na")
	if err != nil {
		t.Fatal(err)
	}
	bound, err := fixed.Bind(ppl.Data{"g": []any{"NA", 7, "na"}})
	if err != nil || fmt.Sprint(bound.Values("g"), len(bound.Latents())) != "[1 2 3] 4" {
		t.Errorf("got %v of %v, %v", bound.Values("g"), bound.Latents(), err)
	}
	for label, want := range map[string]string{"Treated": "only in case", "control": "not among the levels"} {
		if _, err := fixed.Bind(ppl.Data{"g": []string{label}}); !errors.Is(err, ppl.ErrData) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", label, err)
		}
	}
	bound, _ = model.Bind(ppl.Data{"g": []string{"a", "b"}})
	if late, err := bound.WithLevels("g", "c", "b", "a"); err != nil || fmt.Sprint(late.Values("g"), len(late.Latents())) != "[2 1] 3" {
		t.Errorf("after Bind: %v, %v", late.Values("g"), err)
	}
	if given, err := bound.Condition(map[string]float64{`a["b"]`: 1}); err != nil || !slices.Equal(given.Latents(), []string{"a[0]"}) {
		t.Errorf("conditioned by label: %v, %v", given.Latents(), err)
	}
	for _, levels := range [][]string{nil, {"a", "a"}} {
		if _, err := model.WithLevels("g", levels...); err == nil {
			t.Errorf("accepted the levels %q", levels)
		}
	}
	if _, err := model.WithLevels("h", "a"); !errors.Is(err, ppl.ErrModel) {
		t.Errorf("levels of an undeclared name: %v", err)
	}
}

func TestCategoriesOfOneArrayShareTheirLevels(t *testing.T) {
	data := ppl.Data{"home": []string{"c", "b"}, "away": []string{"a", "b"}, "n": []int{5, 6}}
	for text, want := range map[string]string{
		"for j in range(levels(home)) { s[j] ~ normal(0, 1) }; d := s[home[0]] - s[away[0]]": "[a b c] [2 1] [0 1]",
		"same := home[0] == away[0]":       "[a b c] [2 1] [0 1]",
		"k := levels(home) + levels(away)": "[b c] [1 0] [0 1]",
		// The codes index a table with a row for each level, so they follow its rows.
		"for j in range(levels(home)) { r[j] ~ gamma(1, 1); obs(poisson(r[j]), n[j]) }": "[c b] [0 1] [0 1]",
	} {
		model, err := ppl.Parse("data home: category, away: category, n\n" + text)
		if err == nil {
			model, err = model.Bind(data)
		}
		if got := fmt.Sprint(model.Levels("home"), model.Values("home"), model.Values("away")); err != nil || got != want {
			t.Errorf("%s: got %s, %v", text, got, err)
		}
	}
}

func TestDeclarationsWithTypes(t *testing.T) {
	const text = "data city: category, day: date, y\nk := levels(city)\n"
	var b ppl.Builder
	city := b.Category("city")
	b.Date("day")
	b.Data("y")
	b.Let(ppl.Var("k"), ppl.Call("levels", city))
	built, err := b.Build()
	parsed, _ := ppl.Parse(text)
	if err != nil || built.String() != text || parsed.String() != text {
		t.Errorf("built %q, %v, and parsed %q", built, err, parsed)
	}
	for text, want := range map[string]string{
		"data y: number":                      `expected "category" or "date"`,
		"data y; k := levels(y)":              "levels needs the name",
		"data y: category; k := levels(y[0])": "levels needs the name",
		// The words are not reserved.
		"data y; fn levels(x) { return 2 }; date := levels(y); category := 1": "",
	} {
		model, err := ppl.Parse(text)
		if err == nil {
			_, err = model.Bind(ppl.Data{"y": []int{1}})
		}
		if want == "" && err != nil || want != "" && (!errors.Is(err, ppl.ErrModel) || !strings.Contains(err.Error(), want)) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestDates(t *testing.T) {
	// 1 February 2024 is 19,754 days after 1 January 1970, and 13 March is 19,795.
	var cases []fileCase
	for _, layout := range []string{
		"2006-01-02", "2006/1/2", "2006.01.02", "20060102", "02/01/2006", "1/2/2006", "2.1.2006", "02-01-2006", "02/01/06", "1/2/06",
		"2 Jan 2006", "2-Jan-06", "Jan 2, 2006", "Monday, January 2, 2006", "Mon, 02 Jan 2006 15:04:05 GMT", "02Jan2006", "2006年1月2日",
		time.RFC3339, time.DateTime, "1/2/2006 3:04 PM", "2006-01-02 15:04:05.000-05",
	} {
		first, second := time.Date(2024, 2, 1, 0, 0, 0, 0, time.UTC), time.Date(2024, 3, 13, 0, 0, 0, 0, time.UTC)
		cases = append(cases, fileCase{fmt.Sprintf("d,y\n%q,1\n%q,2\n", first.Format(layout), second.Format(layout)), "d: date", "[19754 19795]"})
	}
	const open = "d,y\n01/02/2024,1\n02/02/2024,2\n"
	checkFiles(t, append(cases, []fileCase{
		{"d,y\n1st of February 2024,1\nSept 3rd 1969,2\n2024-02,3\nFeb 2024,4\n", "d: date", "[19754 -120 19754 19754]"},
		{"d,y\n2024-02-01T18:00:00Z,1\n2024-02-01 06:00 +06:00,2\n1/13/2024 12:00 PM,3\n", "d: date", "[19754.75 19754 19735.5]"},
		{open, "d: date", "line 2, column 1: row 1 of column d is 01/02/2024, which may mean 1 February 2024 or 2 January 2024"},
		{"d,y\n01/01/2024,1\n02/02/2024,2\n", "d: date", "[19723 19755]"},
		{"d,y\n24/01/30,1\n24/01/31,2\n", "d: date", "may mean 24 January 2030 or 30 January 2024"},
		{"d,y\n13/01/2024,1\n01/13/2024,2\n", "d: date", "row 2 of column d is 01/13/2024, whose day and month are not in the order"},
		{"d,y\n2023-02-29,1\n", "d: date", "not a date"},
		{"d,y\n2024-02-01 25:00,1\n", "d: date", "not a date"},
		{"d,y\n2024-02-01,1\n,2\n", "d: date", "row 2 of column d is missing"},
		{"d,y\n45323,1\n", "d: date", "serial number"},
		{"d,y\n2023,1\n2024,2\n", "d: date", "may be a year"},
		{"d,y\n2024-02-01,1\n", "d", `declare the name with ": date"`},
		{`{"d": ["2024-02-01", 19755]}`, "d: date", "[19754 19755]"},
	}...))
	checkFiles(t, []fileCase{{open, "d: date", "[19754 19755]"}, {"d,y\n01/13/2024,1\n", "d: date", "WithDateOrder"}}, ppl.WithDateOrder(ppl.DayFirst))
	checkFiles(t, []fileCase{{open, "d: date", "[19724 19755]"}}, ppl.WithDateOrder(ppl.MonthFirst))
	tokyo := time.FixedZone("", 9*3600)
	for want, value := range map[string]any{
		"[19754]":     []time.Time{time.Date(2024, 2, 1, 0, 0, 0, 0, tokyo)},
		"[19753.875]": time.Date(2024, 2, 1, 6, 0, 0, 0, tokyo),
		"[-1 19754]":  []any{time.Date(1969, 12, 31, 0, 0, 0, 0, time.UTC), 19754},
	} {
		if got, err := declare("d: date", ppl.Data{"d": value}); got != want {
			t.Errorf("%v: got %s, %v", value, got, err)
		}
	}
}

func TestSplit(t *testing.T) {
	data, _ := ppl.ReadCSV(strings.NewReader("id,day,y\nb,01/02/2024,1\na,13/02/2024,x\nb,02/02/2024,3\nc,03/02/2024,\n"))
	data["scale"], data["w"] = 2, []int{1, 2, 3, 4}
	keys, parts, err := data.Split("id")
	if err != nil || !slices.Equal(keys, []string{"a", "b", "c"}) {
		t.Fatal(keys, err)
	}
	// The order of day and month is the whole column's, and one part's faults are not another's.
	for k, want := range []string{`line 3, column 3: row 2 of column y is "x"`, "[19754 19755] [1 3] [2] [1 3]", "row 4 of column y is missing"} {
		if got, err := declare("day: date, y, scale, w", parts[k]); !strings.Contains(fmt.Sprint(got, err), want) {
			t.Errorf("%s: got %s, %v", keys[k], got, err)
		}
	}
	for _, column := range []string{"ID", "scale", "y"} {
		if _, _, err := data.Split(column); !errors.Is(err, ppl.ErrData) {
			t.Errorf("by %s: %v", column, err)
		}
	}
}

func TestFromStructs(t *testing.T) {
	type Place struct{ City string }
	type visit struct {
		Place
		DeviceID int64
		When     time.Time `ppl:"day"`
		Bought   bool
		Spent    *float64
		Age      sql.NullInt64
		X        [2]float32
		Secret   int `ppl:"-"`
		hidden   int
	}
	data, err := ppl.FromStructs([]*visit{
		{Place{"b"}, 7, time.Unix(0, 0).UTC(), true, new(2.5), sql.NullInt64{Int64: 30, Valid: true}, [2]float32{1, 2}, 0, 0},
		{Place: Place{"a"}, DeviceID: 8, When: time.Unix(86400, 0).UTC(), hidden: 1},
	})
	got, bindErr := declare("city: category, device_id, DeviceID, day: date, bought, X", data)
	if want := `[1 0] ["a" "b"] [7 8] [7 8] [0 1] [1 0] [1 2 0 0]`; got != want {
		t.Errorf("got %s, %v, %v", got, err, bindErr)
	}
	if got := fmt.Sprint(data["spent"], data["age"], data["secret"], data["hidden"]); got != fmt.Sprint([]any{2.5, math.NaN()}, []any{30, math.NaN()}, nil, nil) {
		t.Errorf("got %s", got)
	}
	if _, err := ppl.FromStructs([]*visit{nil}); !errors.Is(err, ppl.ErrData) {
		t.Errorf("a nil row: %v", err)
	}
	if _, err := ppl.FromStructs([]int{1}); !errors.Is(err, ppl.ErrData) {
		t.Errorf("numbers: %v", err)
	}
}

// checkAnyColumns reads each value as a category and as dates, and splits by it.
func checkAnyColumns(t *testing.T, data ppl.Data) {
	for name, value := range data {
		if _, flawed := value.(error); !flawed {
			continue
		}
		_, _, splitErr := data.Split(name)
		_, categoryErr := declare("v: category", ppl.Data{"v": value})
		_, dateErr := declare("v: date", ppl.Data{"v": value})
		for _, err := range []error{splitErr, categoryErr, dateErr} {
			if err != nil && !errors.Is(err, ppl.ErrData) {
				t.Fatal(err)
			}
		}
	}
}

func FuzzDates(f *testing.F) {
	f.Add("Mon, 1st Feb 2024 10:00:00.5 pm +01:00")
	f.Add("13/02/24")
	f.Fuzz(func(t *testing.T, cell string) {
		if got, err := declare("d: date", ppl.Data{"d": cell}); err != nil && !errors.Is(err, ppl.ErrData) || strings.Contains(got, "NaN") {
			t.Fatal(got, err)
		}
	})
}

func ExampleData_Split() {
	table, _ := ppl.ReadCSV(strings.NewReader("device,wear\npump,0.5\nfan,0.1\npump,0.7\n"))
	keys, parts, _ := table.Split("device")
	for i, key := range keys {
		fmt.Println(key, parts[i]["wear"])
	}
	// Output:
	// fan [0.1]
	// pump [0.5 0.7]
}

func TestDOTKeepsLabelsAsText(t *testing.T) {
	model, _ := ppl.Parse("data g: category; a[g] ~ normal(0, 1)")
	bound, err := model.Bind(ppl.Data{"g": `"]; x\N &lt;`})
	if err != nil {
		t.Fatal(err)
	}
	if dot, _ := bound.DOT(); !strings.Contains(dot, `[label="a[\"\\\"]; x\\\\N &amp;lt;\"] ~ normal"]`) {
		t.Errorf("got %s", dot)
	}
}

func TestGapsInEveryKindOfColumn(t *testing.T) {
	checkFiles(t, []fileCase{
		{"y\n\"\"\n1.5\n2.5\n\"\"\n", "y?", "[NaN 1.5 2.5 NaN]"},
		{"y\n1\n\n2\n", "y?", "[1 NaN 2]"},
		{"g;d;y;z\na;13.1.1970;1.200;yes\n;;NA;\nb;;0,5;no\n", "g?: category, d?: date, y?, z?", `[0 NaN 1] ["a" "b"] [12 NaN NaN] [1200 NaN 0.5] [1 NaN 0]`},
		{"x,y\n1,\n2,two\n", "y?", `row 2 of column y is "two"`},
		{"x;y\n1;\n2;1.234\n", "y?", "may mean 1.234 or 1234"},
		{`{"y": [[1, null], ["NaN", 2]]}`, "y?", "[1 NaN NaN 2]"},
	})
}
