package main

import (
	"strings"
	"testing"
)

func TestRun(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), &out); err != nil {
		t.Fatal(err)
	}
	if text := out.String(); !strings.Contains(text, " nats [") || strings.Count(text, "divergence") != 2 || strings.Contains(text, "Inf") {
		t.Error(text)
	}
}
