// Package text turns the bytes of a file, as editors and spreadsheets save it,
// into a string, and a string into rows of cells.
package text

import (
	"bytes"
	"encoding/binary"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/pkg/errors"
	"golang.org/x/text/encoding/charmap"
)

const byteOrderMark = "\uFEFF"

// lineEnds includes "\r\r\n", which Windows makes of "\r\n" written in text mode.
var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// Decode returns b as UTF-8 with "\n" line ends and no byte-order mark. It reads
// UTF-16 in either byte order with or without a mark, and UTF-8, in which any
// invalid byte is taken for Windows-1252. Bytes that are not text are an error.
func Decode(b []byte) (string, error) {
	s, err := toUTF8(b)
	if err != nil {
		return "", err
	}
	s = strings.TrimLeft(s, byteOrderMark)
	if strings.IndexByte(s, '\r') >= 0 {
		s = lineEnds.Replace(s)
	}
	if i := strings.IndexByte(s, 0); i >= 0 {
		return "", errors.Errorf("the input is not text: line %d has a zero byte", 1+strings.Count(s[:i], "\n"))
	}
	return s, nil
}

// otherFormats are the first bytes of files that are often mistaken for text.
var otherFormats = []struct{ prefix, advice string }{
	{"PK\x03\x04", "a zip archive or an Excel workbook: unpack it, or save it as CSV"},
	{"\xD0\xCF\x11\xE0", "an Excel workbook: save it as CSV"},
	{"\x1F\x8B", "compressed with gzip: decompress it"},
	{"\xFF\xFE\x00\x00", "UTF-32: save it as UTF-8"},
	{"\x00\x00\xFE\xFF", "UTF-32: save it as UTF-8"},
}

func toUTF8(b []byte) (string, error) {
	for _, f := range otherFormats {
		if bytes.HasPrefix(b, []byte(f.prefix)) {
			return "", errors.Errorf("the input is %s", f.advice)
		}
	}
	if order := utf16Order(b); order != nil {
		return fromUTF16(b, order)
	}
	if utf8.Valid(b) {
		return string(b), nil
	}
	var s strings.Builder
	s.Grow(len(b))
	for len(b) > 0 {
		r, size := utf8.DecodeRune(b)
		if r == utf8.RuneError && size == 1 {
			r = charmap.Windows1252.DecodeByte(b[0])
		}
		s.WriteRune(r)
		b = b[size:]
	}
	return s.String(), nil
}

// utf16Order returns the byte order if b is UTF-16, or nil. Without a mark it
// goes by the high bytes of ASCII characters, which are zero.
func utf16Order(b []byte) binary.ByteOrder {
	var zeros [2]int
	head := b[:min(len(b), 4096)]
	for i, c := range head {
		if c == 0 {
			zeros[i%2]++
		}
	}
	mostly := func(side int) bool { return 8*zeros[side] > len(head) && zeros[side] > 4*zeros[1-side] }
	switch {
	case bytes.HasPrefix(b, []byte("\xFF\xFE")):
		return binary.LittleEndian
	case bytes.HasPrefix(b, []byte("\xFE\xFF")), mostly(0):
		return binary.BigEndian
	case mostly(1):
		return binary.LittleEndian
	}
	return nil
}

func fromUTF16(b []byte, order binary.ByteOrder) (string, error) {
	if len(b)%2 != 0 {
		return "", errors.New("the input looks like UTF-16, but ends in the middle of a character")
	}
	var s strings.Builder
	s.Grow(len(b) / 2)
	for ; len(b) > 0; b = b[2:] {
		r := rune(order.Uint16(b))
		if utf16.IsSurrogate(r) && len(b) >= 4 {
			if pair := utf16.DecodeRune(r, rune(order.Uint16(b[2:]))); pair != utf8.RuneError {
				r, b = pair, b[2:]
			}
		}
		s.WriteRune(r)
	}
	return s.String(), nil
}
