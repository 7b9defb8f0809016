package main

import (
	"bytes"
	"cmp"
	"embed"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/pkg/errors"
)

//go:embed peers
var scripts embed.FS

// peer is a system that runs the scripts in the folder peers.
type peer struct {
	name, install string
	// commands lists the ways to start the peer that are worth trying.
	commands func() [][]string
	// probe follows a command to make it print the peer's version.
	probe []string
}

var (
	numPy  = pythonPeer("NumPy", "numpy")
	webPPL = peer{"WebPPL", "npm install webppl@0.9.15, and set WEBPPL_DIR to that folder", func() [][]string {
		main, _ := filepath.Abs(filepath.Join(os.Getenv("WEBPPL_DIR"), "node_modules", "webppl", "webppl"))
		return [][]string{{"node", "--single-threaded", main}}
	}, []string{"--version"}}
	cCompiler = peer{"SIMD C", "apt-get install gcc libc6-dev", func() [][]string {
		return [][]string{{cmp.Or(os.Getenv("CC"), "gcc")}}
	}, []string{"--version"}}
)

func pythonPeer(name, module string) peer {
	return peer{name, "apt-get install python3-" + module + ", or set PYTHON", func() (commands [][]string) {
		if python := os.Getenv("PYTHON"); python != "" {
			return [][]string{{python}}
		}
		for _, dir := range filepath.SplitList(os.Getenv("PATH")) {
			if filepath.IsAbs(dir) {
				commands = append(commands, []string{filepath.Join(dir, "python3")})
			}
		}
		return commands
	}, []string{"-c", fmt.Sprintf("import %s as m; print(m.__version__)", module)}}
}

// installation is the command that starts a peer, or nil if there is none.
type installation []string

// find looks for a peer, and notes its version or how to install it.
func (b *bench) find(p peer) (installation, error) {
	if _, ok := b.found[p.name]; !ok {
		b.found[p.name] = b.search(p)
	}
	if b.found[p.name] == nil {
		return nil, cmp.Or(b.ctx.Err(), errMissing)
	}
	return b.found[p.name], nil
}

func (b *bench) search(p peer) installation {
	for _, command := range p.commands() {
		if out, err := b.output(0, command, p.probe...); err == nil {
			version, _, _ := strings.Cut(string(out), "\n")
			// WebPPL follows its version with its folder.
			version, _, _ = strings.Cut(version, " /")
			b.note("%s: %s.", p.name, version)
			return command
		}
	}
	b.note("%s was skipped. To install it: %s.", p.name, p.install)
	return nil
}

// output runs a command on one thread, with SEED in its environment.
func (b *bench) output(seed uint64, command []string, args ...string) ([]byte, error) {
	cmd := exec.CommandContext(b.ctx, command[0], append(command[1:len(command):len(command)], args...)...)
	cmd.Env = append(os.Environ(), "OMP_NUM_THREADS=1", "OPENBLAS_NUM_THREADS=1", "MKL_NUM_THREADS=1", fmt.Sprint("SEED=", seed))
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	return bytes.TrimSpace(out), errors.Wrapf(err, "%s said %q", command[0], ending(stderr.Bytes()))
}

// ending returns as much of a peer's messages as an error has room for.
func ending(messages []byte) []byte { return messages[max(0, len(messages)-1000):] }

// unpack returns the path of a file of the folder peers.
func (b *bench) unpack(file string) (_ string, err error) {
	if b.dir == "" {
		b.dir, err = os.MkdirTemp("", "metappl-bench")
		if err != nil {
			return "", err
		}
		folder, _ := fs.Sub(scripts, "peers")
		err = os.CopyFS(b.dir, folder)
	}
	return filepath.Join(b.dir, file), err
}

// script returns the entrant that has a peer run a file of the folder peers. The
// script does the work once per turn, with the seed in the environment as SEED.
// Its last line of output is a JSON object, whose numbers are the turn's figures;
// those of an inner object are named "outer.inner". A C file is compiled first.
func (b *bench) script(p peer, file string, args ...string) entrant {
	var command []string
	return entrant{p.name, func(seed uint64) (_ figures, err error) {
		if command == nil {
			command, err = b.prepare(p, file)
			if err != nil {
				return nil, err
			}
		}
		return b.figuresOf(seed, command, args...)
	}}
}

// figuresOf runs a command, and reads the last line that it prints.
func (b *bench) figuresOf(seed uint64, command []string, args ...string) (figures, error) {
	out, err := b.output(seed, command, args...)
	if err != nil {
		return nil, err
	}
	f := figures{}
	return f, errors.Wrapf(f.decode("", out[bytes.LastIndexByte(out, '\n')+1:]), "%s printed %q", command[len(command)-1], out)
}

// prepare returns the command that runs a file.
func (b *bench) prepare(p peer, file string) ([]string, error) {
	command, err := b.find(p)
	if err != nil {
		return nil, err
	}
	path, err := b.unpack(file)
	if err != nil {
		return nil, err
	}
	return append(command[:len(command):len(command)], path), nil
}

// decode adds the numbers of a JSON object, and ignores its other values.
func (f figures) decode(prefix string, text []byte) error {
	var object map[string]json.RawMessage
	if err := json.Unmarshal(text, &object); err != nil {
		return err
	}
	for key, value := range object {
		var x *float64
		if json.Unmarshal(value, &x) == nil && x != nil {
			f[prefix+key] = *x
		} else if value[0] == '{' {
			if err := f.decode(prefix+key+".", value); err != nil {
				return err
			}
		}
	}
	return nil
}
