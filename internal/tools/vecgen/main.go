// Command vecgen writes the assembly of package vec. Each kernel is written once, against [gen],
// and comes out for AVX2, AVX-512 and NEON.
//
// Usage:
//
//	vecgen [-check] directory
package main

import (
	"bytes"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
)

// A unit is a set of kernels on one element type. It becomes NAME_ARCH.s and NAME_ARCH.go for each
// architecture, and NAME_noasm.go.
type unit struct {
	name    string
	size    int // bytes in an element: 8 or 4
	kernels []kernel
}

// A kernel becomes a Go function, name, which calls nameAVX512, nameAVX2, nameNEON or the hand-written twin nameGo.
type kernel struct {
	name      string
	signature string // with named results, such as "(a []float64) (sum float64)"
	body      func(g *gen)
}

var units = []unit{
	{"float64", 8, float64Kernels()},
	{"network32", 4, networkKernels32()},
	{"matrix32", 4, matrixKernels32()},
}

// twinServes lists the instruction sets on which a kernel is no better than its twin.
var twinServes = map[string][]isa{
	"splitMix": {neon}, // which multiplies 64-bit words only in scalar registers
}

func main() {
	log.SetFlags(0)
	check := flag.Bool("check", false, "write nothing, and fail if a file is out of date")
	flag.Parse()
	if flag.NArg() != 1 {
		log.Fatal("usage: vecgen [-check] directory")
	}
	for _, u := range units {
		if err := u.write(flag.Arg(0), *check); err != nil {
			log.Fatalf("vecgen: %s: %v", u.name, err)
		}
	}
}

func (u unit) write(dir string, check bool) error {
	files, err := u.generate()
	if err != nil {
		return err
	}
	for suffix, text := range files {
		path := filepath.Join(dir, u.name+suffix)
		if !check {
			err = os.WriteFile(path, text, 0o644)
		} else if old, _ := os.ReadFile(path); !bytes.Equal(old, text) {
			err = fmt.Errorf("%s is out of date: run go generate ./internal/running/vec", path)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
