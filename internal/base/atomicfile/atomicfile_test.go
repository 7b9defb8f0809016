package atomicfile

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/pkg/errors"
)

func text(s string) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.WriteString(w, s)
		return err
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantContents(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("contents %.20q, error %v; want %q", got, err, want)
	}
}

func TestFailureKeepsOldFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "f")
	must(t, Write(path, text("old")))
	full := errors.New("disk full")
	if err := Write(path, func(io.Writer) error { return full }); !errors.Is(err, full) {
		t.Errorf("error %v", err)
	}
	wantContents(t, path, "old")
	for _, bad := range []string{"", dir, filepath.Join(dir, "missing", "f")} {
		if Write(bad, text("new")) == nil {
			t.Errorf("wrote to %q", bad)
		}
	}
	if files, _ := os.ReadDir(dir); len(files) != 1 {
		t.Errorf("left %v", files)
	}
}

func TestKeepsLinkAndPermissions(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("needs Unix links and permissions")
	}
	dir := t.TempDir()
	path, link := filepath.Join(dir, "f"), filepath.Join(dir, "link")
	must(t, os.WriteFile(path, []byte("old"), 0o600))
	must(t, os.Symlink(path, link))
	must(t, Write(link, text("new")))
	wantContents(t, path, "new")
	if info, _ := os.Stat(path); info.Mode().Perm() != 0o600 {
		t.Errorf("mode %v", info.Mode())
	}
}

func TestKilledWhileSaving(t *testing.T) {
	const variable = "ATOMICFILE_TEST_PATH"
	if path := os.Getenv(variable); path != "" {
		must(t, Write(path, func(w io.Writer) error {
			if _, err := w.Write(make([]byte, 1<<20)); err != nil {
				return err
			}
			fmt.Println("half way")
			_, err := os.Stdin.Read(make([]byte, 1))
			return err
		}))
		return
	}
	path := filepath.Join(t.TempDir(), "f")
	must(t, Write(path, text("old")))
	child := exec.Command(os.Args[0], "-test.run=^TestKilledWhileSaving$")
	child.Env = append(os.Environ(), variable+"="+path)
	in, err := child.StdinPipe()
	must(t, err)
	defer in.Close()
	out, err := child.StdoutPipe()
	must(t, err)
	must(t, child.Start())
	line, _ := bufio.NewReader(out).ReadString('\n')
	must(t, child.Process.Kill())
	if err := child.Wait(); err == nil || line != "half way\n" {
		t.Fatalf("the child said %q and ended with %v", line, err)
	}
	wantContents(t, path, "old")
	must(t, Write(path, text("new")))
	wantContents(t, path, "new")
}

func TestABlockedRenameIsTriedAgain(t *testing.T) {
	busy, broken := errors.New("busy"), errors.New("broken")
	for _, c := range []struct {
		blockedFor time.Duration
		then, want error
	}{{0, nil, nil}, {time.Second, nil, nil}, {time.Millisecond, broken, broken}, {time.Hour, nil, busy}} {
		var waited time.Duration
		try := func() error {
			if waited < c.blockedFor {
				return busy
			}
			return c.then
		}
		err := retry(try, func(err error) bool { return err == busy }, func(pause time.Duration) { waited += pause })
		if err != c.want || waited > min(2*c.blockedFor, 3*time.Second) {
			t.Errorf("blocked for %v: %v after %v", c.blockedFor, err, waited)
		}
	}
	if sharing := (&os.LinkError{Err: syscall.Errno(32)}); blocked(sharing) != (runtime.GOOS == "windows") || blocked(os.ErrNotExist) {
		t.Error("only Windows blocks a rename")
	}
}
