package sampler

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/atomicfile"
	"github.com/metappl/metappl/internal/base/label"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
)

const chainVersion = "1"

// SaveChains saves equally weighted draws in CmdStan's format, one chain to a file, for
// stansummary, cmdstanpy, ArviZ, R's posterior, pandas and spreadsheets. It returns the
// paths, which are prefix_1.csv, prefix_2.csv and so on. Each file is replaced atomically.
//
// Markov chains are written as they are. Other draws are resampled to four chains, with no
// more rows in all than their effective sample size. A draw that is picked twice fills adjacent
// rows, so other tools estimate an ESS that is somewhat less than that, and means that are
// within about half a Monte Carlo error of Mean. The same draws always give the same files.
func (d *Draws) SaveChains(prefix string) (paths []string, err error) {
	defer fault.Recover(&err)
	files, err := d.chainFiles()
	if err != nil {
		return nil, err
	}
	path := func(chain int) string { return fmt.Sprintf("%s_%d.csv", prefix, chain+1) }
	if _, err := os.Lstat(path(files.chains)); err == nil {
		return nil, errors.Errorf("%s is left from a run with more than %d chains, and would be read with these: "+
			"remove it, or choose another prefix", path(files.chains), files.chains)
	}
	for chain := range files.chains {
		if err := atomicfile.Write(path(chain), func(w io.Writer) error { return files.write(w, chain) }); err != nil {
			return paths, err
		}
		paths = append(paths, path(chain))
	}
	return paths, nil
}

// WriteChains is SaveChains for other places than a folder, such as a zip archive. It asks
// next for each chain's writer in turn, counting from 1, and closes none.
func (d *Draws) WriteChains(next func(chain int) (io.Writer, error)) (err error) {
	defer fault.Recover(&err)
	if next == nil {
		return errors.New("the function that gives the writers is nil")
	}
	files, err := d.chainFiles()
	if err != nil {
		return err
	}
	for chain := range files.chains {
		w, err := next(chain + 1)
		if err != nil {
			return err
		} else if w == nil {
			return errors.Errorf("the writer for chain %d is nil", chain+1)
		}
		if err := files.write(w, chain); err != nil {
			return err
		}
	}
	return nil
}

// The kinds of column, as the comment "columns" gives them.
const latentColumn, derivedColumn, holeColumn = 'L', 'D', '_'

// chainFiles is the content of the files.
type chainFiles struct {
	draws  *Draws
	rows   []int32
	chains int
	// By column. A hole has no values.
	names, header []string
	kinds         []byte
	columns       [][]float64
}

func (d *Draws) chainFiles() (*chainFiles, error) {
	if d.Len() == 0 {
		return nil, errors.New("there are no draws")
	}
	all, err := d.everyColumn()
	if err != nil {
		return nil, err
	}
	f := &chainFiles{draws: d}
	f.rows, f.chains = d.equalRows()
	for _, array := range d.stanArrays(all.names) {
		for k, i := range array.elements {
			indices := array.indices(k)
			f.header = append(f.header, array.heading+dotted(indices, 1))
			if i < 0 {
				hole := label.Join(array.heading, indices, d.first)
				f.names, f.kinds, f.columns = append(f.names, hole), append(f.kinds, holeColumn), append(f.columns, nil)
				continue
			}
			kind := byte(derivedColumn)
			if i < len(d.names) {
				kind = latentColumn
			}
			f.names, f.kinds, f.columns = append(f.names, all.names[i]), append(f.kinds, kind), append(f.columns, all.columns[i])
		}
	}
	return f, nil
}

// equalRows returns rows that stand for the draws with equal weights, as chains laid end to end.
func (d *Draws) equalRows() (rows []int32, chains int) {
	const usualChains = 4
	if d.chains == 0 || d.logWeights != nil {
		n := max(int(d.leastESS()+1e-6), 1)
		chains = min(usualChains, n)
		return d.systematic(n-n%chains, par.Rand(0, resampleStream)), chains
	}
	// Copies that lie scattered through chains would pass for independent draws, unless thinned away.
	length := d.n / d.chains
	thin := min(int(math.Ceil(float64(d.n)/d.ESS())), length)
	for chain := range d.chains {
		for i := thin - 1; i < length; i += thin {
			rows = append(rows, int32(chain*length+i))
		}
	}
	return rows, d.chains
}

func (f *chainFiles) write(w io.Writer, chain int) error {
	d, out, length := f.draws, csvWriter{bufio.NewWriter(w)}, len(f.rows)/f.chains
	out.comment("metappl_chain_format", chainVersion)
	// These are the settings that other readers need. Under fixed_param they look for no adaptation
	// and no rows of warm-up, but cmdstanpy refuses a num_warmup of 0.
	fmt.Fprintf(out, "# model = metappl\n# method = sample\n#   sample\n#     num_samples = %d\n#     num_warmup = 1\n"+
		"#     save_warmup = false\n#     thin = 1\n#     algorithm = fixed_param\n# id = %d\n", length, chain+1)
	out.comment("columns", string(f.kinds))
	out.fingerprints(d.fingerprints())
	// Merge adds up the counts, so only the first file has them.
	stats := Stats{Acceptance: d.stats.Acceptance}
	if chain == 0 {
		stats = d.stats
	}
	out.stats(stats)
	out.names(d.naming, f.names, f.header)
	line := []byte("lp__," + strings.Join(f.header, ",") + "\n")
	for _, row := range f.rows[chain*length:][:length] {
		line = append(line, '0')
		for _, column := range f.columns {
			if column == nil {
				line = append(line, ",NaN"...)
			} else {
				line = appendCell(append(line, ','), column[row])
			}
		}
		if _, err := out.Write(append(line, '\n')); err != nil {
			break // Flush returns it
		}
		line = line[:0]
	}
	// cmdstanpy knows the end of the draws by this block.
	fmt.Fprint(out, "# \n#  Elapsed Time: 0 seconds (Warm-up)\n#                0 seconds (Sampling)\n"+
		"#                0 seconds (Total)\n# \n")
	return errors.Wrap(out.Flush(), "writing the draws")
}

// stanArray is a variable as Stan's readers need it. They take its shape from its last heading,
// and its elements by position, so it must be rectangular, with the first index varying fastest.
type stanArray struct {
	heading string
	shape   []int
	// elements holds positions among the names, and -1 for a hole.
	elements []int
}

func (a *stanArray) indices(position int) []int {
	indices := make([]int, len(a.shape))
	for dimension, length := range a.shape {
		indices[dimension], position = position%length, position/length
	}
	return indices
}

// stanArrays groups names into arrays with distinct headings.
func (n naming) stanArrays(names []string) (arrays []stanArray) {
	type key struct {
		base string
		rank int
	}
	var order []key
	members, indices := map[key][]int{}, make([][]int, len(names))
	for i, name := range names {
		var base string
		base, indices[i] = label.Cut(name, "[", "]", n.first)
		k := key{base, len(indices[i])}
		if members[k] == nil {
			order = append(order, k)
		}
		members[k] = append(members[k], i)
	}
	for _, k := range order {
		arrays = append(arrays, n.rectangle(k.base, members[k], indices)...)
	}
	taken := headingSet{}
	for i, a := range arrays {
		arrays[i].heading = taken.claim(textWord(a.heading, dotted(a.shape, 0)), "")
	}
	return arrays
}

// rectangle returns the array of some elements. If it would be mostly holes, each becomes a scalar.
func (n naming) rectangle(base string, members []int, indices [][]int) []stanArray {
	// A forecast, or a triangle, keeps its shape.
	const holesPerElement, holesAnyway = 3, 1000
	a, size := stanArray{heading: base, shape: slices.Clone(indices[members[0]])}, 1.0
	for dimension := range a.shape {
		a.shape[dimension] = 0
		for _, i := range members {
			a.shape[dimension] = max(a.shape[dimension], indices[i][dimension]+1-n.first)
		}
		size *= float64(a.shape[dimension])
	}
	if size <= float64((1+holesPerElement)*len(members)+holesAnyway) {
		a.elements = slices.Repeat([]int{-1}, int(size))
		distinct := true // x[1] and x[01] are different names
		for _, i := range members {
			position := 0
			for dimension, length := range slices.Backward(a.shape) {
				position = position*length + indices[i][dimension] - n.first
			}
			distinct, a.elements[position] = distinct && a.elements[position] < 0, i
		}
		if distinct {
			return []stanArray{a}
		}
	}
	scalars := make([]stanArray, len(members))
	for k, i := range members {
		scalars[k] = stanArray{heading: base + dotted(indices[i], 1-n.first), elements: []int{i}}
	}
	return scalars
}
