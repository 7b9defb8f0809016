// Package atomicfile replaces a file so that readers, and whoever comes after a
// crash, find either all of the old contents or all of the new.
package atomicfile

import (
	"bufio"
	"crypto/rand"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	"github.com/pkg/errors"
)

// Write makes what write produces the contents of path. If anything fails, path
// is left as it was. An existing file keeps its permissions, and a symbolic
// link to one is followed. A process that is killed meanwhile may leave a file
// named .*.tmp in the same directory.
func Write(path string, write func(io.Writer) error) error {
	return errors.Wrapf(replace(path, write), "saving %s", path)
}

func replace(path string, write func(io.Writer) error) error {
	if path == "" {
		return errors.New("the path is empty")
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	old, err := os.Stat(path)
	exists := err == nil
	if exists && !old.Mode().IsRegular() {
		return errors.New("not a regular file")
	}
	// os.CreateTemp would ignore the umask and hide the file from other users.
	dir := filepath.Dir(path)
	f, err := os.OpenFile(filepath.Join(dir, "."+rand.Text()+".tmp"), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	// Both do nothing once the file is closed and renamed.
	defer os.Remove(f.Name())
	defer f.Close()
	if exists {
		if err := f.Chmod(old.Mode().Perm()); err != nil {
			return err
		}
	}
	w := bufio.NewWriter(f)
	if err := write(w); err != nil {
		return err
	}
	for _, finish := range []func() error{w.Flush, f.Sync, f.Close} {
		if err := finish(); err != nil {
			return err
		}
	}
	if err := retry(func() error { return os.Rename(f.Name(), path) }, blocked, time.Sleep); err != nil {
		return err
	}
	// Syncing the directory makes the rename durable. Not every system can.
	if d, err := os.Open(dir); err == nil {
		_ = d.Sync()
		_ = d.Close()
	}
	return nil
}

// retry calls try until it ends in another way than by being blocked, for about two seconds at most.
func retry(try func() error, blocked func(error) bool, sleep func(time.Duration)) error {
	for pause := time.Millisecond; ; pause *= 2 {
		err := try()
		if err == nil || !blocked(err) || pause > 1500*time.Millisecond {
			return err
		}
		sleep(pause)
	}
}

// blocked reports whether a rename failed because Windows replaces no file that is open, as it
// may be for a moment in a reader, an indexer or a virus scanner.
func blocked(err error) bool {
	const accessDenied, sharingViolation, lockViolation = 5, 32, 33
	var code syscall.Errno
	return runtime.GOOS == "windows" && errors.As(err, &code) &&
		(code == accessDenied || code == sharingViolation || code == lockViolation)
}
