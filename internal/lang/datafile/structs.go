package datafile

import (
	"database/sql/driver"
	"math"
	"reflect"
	"strings"
	"unicode"

	"github.com/metappl/metappl/internal/fault"
)

// Columns returns a column for each exported field of a slice of structs, or of pointers to them.
func Columns(rows any) (map[string]any, error) {
	v := reflect.ValueOf(rows)
	row := v.Type().Elem()
	if row.Kind() == reflect.Pointer {
		row = row.Elem()
	}
	if row.Kind() != reflect.Struct {
		return nil, fault.Errorf(fault.ErrData, "the rows are a %s, not a slice of structs", v.Type())
	}
	for i := range v.Len() {
		if !reflect.Indirect(v.Index(i)).IsValid() {
			return nil, fault.Errorf(fault.ErrData, "the row at index %d is nil", i)
		}
	}
	data := map[string]any{}
	for _, field := range reflect.VisibleFields(row) {
		tag, _, _ := strings.Cut(field.Tag.Get("ppl"), ",")
		if !field.IsExported() || tag == "-" {
			continue
		}
		names := []string{tag}
		if tag == "" {
			names = []string{field.Name, snakeCase(field.Name)}
		}
		column := fieldColumn(v, field)
		for _, name := range names {
			if data[name] != nil {
				data[name] = fault.Errorf(fault.ErrData, "two fields are named %.80s: give one a ppl tag", name)
			} else {
				data[name] = column
			}
			if names[0] == names[len(names)-1] {
				break
			}
		}
	}
	return data, nil
}

// fieldColumn returns a slice of the field's type. If a row can lack the field, it returns a
// []any that has NaN for such a row.
func fieldColumn(rows reflect.Value, field reflect.StructField) any {
	nullable := field.Type.Kind() == reflect.Pointer || field.Type.Kind() == reflect.Struct && field.Type.Implements(valuer)
	if !nullable && len(field.Index) == 1 {
		column := reflect.MakeSlice(reflect.SliceOf(field.Type), rows.Len(), rows.Len())
		for i := range rows.Len() {
			column.Index(i).Set(reflect.Indirect(rows.Index(i)).Field(field.Index[0]))
		}
		return column.Interface()
	}
	column := make([]any, rows.Len())
	for i := range column {
		column[i] = math.NaN()
		v, err := reflect.Indirect(rows.Index(i)).FieldByIndexErr(field.Index)
		if v = reflect.Indirect(v); err != nil || !v.IsValid() {
			continue
		}
		cell := v.Interface()
		if null, ok := cell.(driver.Valuer); ok && v.Kind() == reflect.Struct {
			cell, err = null.Value()
		}
		if err != nil {
			return fault.Errorf(fault.ErrData, "%s of the row at index %d has no value: %v", field.Name, i, err)
		} else if cell != nil {
			column[i] = cell
		}
	}
	return column
}

var valuer = reflect.TypeFor[driver.Valuer]()

// snakeCase turns DeviceID into device_id, and HTTPStatus into http_status.
func snakeCase(name string) string {
	var out []rune
	runes := []rune(name)
	for i, r := range runes {
		if i > 0 && unicode.IsUpper(r) && runes[i-1] != '_' &&
			(!unicode.IsUpper(runes[i-1]) || i+1 < len(runes) && unicode.IsLower(runes[i+1])) {
			out = append(out, '_')
		}
		out = append(out, unicode.ToLower(r))
	}
	return string(out)
}
