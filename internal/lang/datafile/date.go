package datafile

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"
)

// Order is a set of orders in which a date's three numbers can stand. The empty set stands for all.
type Order uint8

// The orders. A year of four digits, or the name of a month, leaves only one.
const (
	DayFirst Order = 1 << iota
	MonthFirst
	YearFirst
	anyOrder = DayFirst | MonthFirst | YearFirst
)

var eachOrder = [...]Order{DayFirst, MonthFirst, YearFirst}

const secondsPerDay = 24 * 60 * 60

// date is a cell read as a date, under each order that gives one.
type date struct {
	orders Order
	days   [len(eachOrder)]int64
	// clock is the time of day, and zone its offset east of UTC, in seconds.
	clock, zone float64
}

var clockPattern = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(?i)(?:T|\s)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?` +
		`\s*(?:Z|UTC|GMT)?\s*(?:([+-])(\d\d):?(\d\d)?(?:\s[A-Z]{3,5})?)?$`)
})

// readDate reads a date, which a time of day may follow.
func readDate(cell string) (d date, ok bool) {
	const longest = 64
	if len(cell) > longest {
		return d, false
	}
	if strings.Contains(cell, ":") {
		m := clockPattern().FindStringSubmatch(cell)
		if m == nil || !d.setClock(m[1:]) {
			return d, false
		}
		cell = cell[:len(cell)-len(m[0])]
	}
	numbers, month, ok := dateFields(cell)
	switch {
	case !ok:
	case month > 0 && len(numbers) == 1 && len(numbers[0]) == 4:
		d.try(anyOrder, numbers[0], month, "1")
	case month > 0 && len(numbers) == 2 && len(numbers[0]) == 4:
		d.try(anyOrder, numbers[0], month, numbers[1])
	case month > 0 && len(numbers) == 2:
		d.try(anyOrder, numbers[1], month, numbers[0])
	case month > 0:
	case len(numbers) == 1 && len(numbers[0]) == 8:
		d.try(anyOrder, numbers[0][:4], monthNumber(numbers[0][4:6]), numbers[0][6:])
	case len(numbers) == 2 && len(numbers[0]) == 4 && len(numbers[1]) == 2 && strings.ContainsAny(cell, "-/"):
		d.try(anyOrder, numbers[0], monthNumber(numbers[1]), "1")
	case len(numbers) == 2 && len(numbers[1]) == 4 && strings.ContainsAny(cell, "-/"):
		d.try(anyOrder, numbers[1], monthNumber(numbers[0]), "1")
	case len(numbers) == 3 && len(numbers[0]) == 4:
		d.try(anyOrder, numbers[0], monthNumber(numbers[1]), numbers[2])
	case len(numbers) == 3:
		d.try(DayFirst, numbers[2], monthNumber(numbers[1]), numbers[0])
		d.try(MonthFirst, numbers[2], monthNumber(numbers[0]), numbers[1])
		d.try(YearFirst, numbers[0], monthNumber(numbers[1]), numbers[2])
	}
	return d, d.orders != 0
}

// setClock takes the hour, minute, second, a or p, and the zone's sign, hours and minutes.
func (d *date) setClock(parts []string) bool {
	part := func(k int) float64 {
		x, _ := strconv.ParseFloat(strings.Replace(parts[k], ",", ".", 1), 64)
		return x
	}
	hour, half := part(0), strings.ToLower(parts[3])
	if hour > 24 || part(1) >= 60 || part(2) >= 61 || half != "" && hour > 12 {
		return false
	}
	if half != "" {
		hour = math.Mod(hour, 12)
	}
	if half == "p" {
		hour += 12
	}
	d.clock, d.zone = 3600*hour+60*part(1)+part(2), 3600*part(5)+60*part(6)
	if parts[4] == "-" {
		d.zone = -d.zone
	}
	return true
}

// dateFields returns the runs of digits in a date, and its month if that is named in English.
func dateFields(cell string) (numbers []string, month time.Month, ok bool) {
	isDigit := func(r rune) bool { return '0' <= r && r <= '9' }
	for cell != "" {
		if rest := strings.TrimLeftFunc(cell, isDigit); rest != cell {
			numbers, cell = append(numbers, cell[:len(cell)-len(rest)]), rest
			continue
		}
		if rest := strings.TrimLeft(cell, " \u00A0,./-'年月日"); rest != cell {
			cell = rest
			continue
		}
		rest := strings.TrimLeftFunc(cell, unicode.IsLetter)
		word := strings.ToLower(cell[:len(cell)-len(rest)])
		abbreviates := func(name string) bool { return len(word) >= 3 && strings.HasPrefix(strings.ToLower(name), word) }
		named := time.January
		for named <= time.December && !abbreviates(named.String()) {
			named++
		}
		switch {
		case named <= time.December && month == 0:
			month = named
		case slices.Contains([]string{"st", "nd", "rd", "th", "of"}, word):
		case !slices.ContainsFunc([]string{"monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"}, abbreviates):
			return nil, 0, false
		}
		cell = rest
	}
	return numbers, month, true
}

func monthNumber(digits string) time.Month {
	if len(digits) > 2 {
		return 0
	}
	n, _ := strconv.Atoi(digits)
	return time.Month(n)
}

// try records a reading under some orders, if the calendar has that day.
func (d *date) try(orders Order, yearDigits string, month time.Month, dayDigits string) {
	const pivot = 69 // as in POSIX, a year of two digits is from 1969 to 2068
	year, _ := strconv.Atoi(yearDigits)
	day, _ := strconv.Atoi(dayDigits)
	if len(yearDigits) == 2 {
		year = 1900 + pivot + (year+100-pivot)%100
	}
	t := time.Date(year, month, day, 0, 0, 0, 0, time.UTC)
	if len(yearDigits) != 2 && len(yearDigits) != 4 || len(dayDigits) > 2 || t.Month() != month || t.Day() != day {
		return
	}
	d.orders |= orders
	for k, order := range eachOrder {
		if orders&order != 0 {
			d.days[k] = t.Unix() / secondsPerDay
		}
	}
}

func isMidnight(t time.Time) bool {
	hour, minute, second := t.Clock()
	return hour+minute+second+t.Nanosecond() == 0
}

// The plain numbers that are refused as dates, since they are likelier to mean something else.
const (
	// spreadsheetEpoch is 1970 as a spreadsheet's serial number, and 2040 as days since 1970.
	spreadsheetEpoch    = 25569
	firstYear, lastYear = 1900, 2100
)

// date reads an entry that is not missing. A number is 20240131, or the days since 1970.
func (e entry) date() (d date, ok bool) {
	whole := func(days float64) date {
		n := int64(math.Floor(days))
		return date{anyOrder, [...]int64{n, n, n}, (days - float64(n)) * secondsPerDay, 0}
	}
	switch {
	case e.time != nil:
		_, zone := e.time.Zone()
		year, month, day := e.time.Date()
		midnight := time.Date(year, month, day, 0, 0, 0, 0, time.FixedZone("", zone))
		d = whole(float64((midnight.Unix() + int64(zone)) / secondsPerDay))
		d.clock, d.zone = e.time.Sub(midnight).Seconds(), float64(zone)
		return d, true
	case math.Abs(e.number) < spreadsheetEpoch && strings.Trim(e.text, "-0123456789.") == "":
		return whole(e.number), true
	}
	return readDate(e.String())
}

// ReadDates reads a value of ppl.Data as days since 1970, by rows. A missing cell is NaN if
// gaps is set, and otherwise an error.
func ReadDates(name string, value any, gaps bool) (shape []int, days []float64, _ error) {
	g, err := gridOf(name, value)
	if err != nil {
		return nil, nil, err
	}
	dates, err := g.dates(gaps)
	if err != nil {
		return nil, nil, err
	}
	k, err := g.chooseOrder(dates)
	if err != nil {
		return nil, nil, err
	}
	// Midnights alone are days of the calendar, in whatever zone. Other times are instants.
	instants := slices.ContainsFunc(dates, func(d date) bool { return d.clock != 0 })
	days = make([]float64, len(dates))
	for i, d := range dates {
		days[i] = float64(d.days[k])
		if d.orders == 0 {
			days[i] = math.NaN()
		} else if instants {
			days[i] += (d.clock - d.zone) / secondsPerDay
		}
	}
	return g.shape, days, nil
}

// dates returns the zero date for a gap.
func (g *grid) dates(gaps bool) ([]date, error) {
	const mostRemembered = 4096 // the days of a decade
	dates, years, seen := make([]date, len(g.entries)), len(g.entries) > 0, map[string]int{}
	for i, e := range g.entries {
		years = years && e.number >= firstYear && e.number <= lastYear
		if row, ok := seen[e.text]; ok {
			dates[i] = dates[row]
			continue
		} else if e.text != "" && len(seen) < mostRemembered {
			seen[e.text] = i
		}
		var ok bool
		dates[i], ok = e.date()
		switch {
		case ok, e.missing() && gaps:
		case e.missing():
			return nil, g.fail(i, isAGap(e.text))
		case !math.IsNaN(e.number):
			return nil, g.fail(i, fmt.Sprintf("is %.40s, which may be a spreadsheet's serial number or a Unix time: "+
				"write dates as 2024-01-31", e))
		default:
			return nil, g.fail(i, fmt.Sprintf("is %.40q, not a date: write it as 2024-01-31 or 2024-01-31 17:30", e))
		}
	}
	if years {
		return nil, g.fail(0, fmt.Sprintf("is %s, which may be a year: write dates as 2024-01-31, or declare the name without \": date\"",
			g.entries[0]))
	}
	return dates, nil
}

// possibleOrders returns the orders that the options and every date of the whole column allow.
func (g *grid) possibleOrders() Order {
	if g.whole != nil {
		return g.whole.possibleOrders()
	}
	g.ordersOnce.Do(func() {
		g.fitting = anyOrder
		if g.orders != 0 {
			g.fitting = g.orders
		}
		for _, e := range g.entries {
			if d, ok := e.date(); ok && g.fitting&d.orders != 0 {
				g.fitting &= d.orders
			}
		}
	})
	return g.fitting
}

// chooseOrder returns the place in eachOrder of the one reading that the dates have.
func (g *grid) chooseOrder(dates []date) (chosen int, _ error) {
	orders := anyOrder
	if g.whole != nil || g.orders != 0 {
		orders = g.possibleOrders()
	}
	for i, d := range dates {
		if d.orders != 0 && d.orders&orders == 0 {
			return 0, g.fail(i, fmt.Sprintf("is %s, whose day and month are not in the order of the other rows, "+
				"or of ppl.WithDateOrder: write dates as 2024-01-31", g.entries[i]))
		} else if d.orders != 0 {
			orders &= d.orders
		}
	}
	chosen = slices.IndexFunc(eachOrder[:], func(order Order) bool { return orders&order != 0 })
	for k := chosen + 1; k < len(eachOrder); k++ {
		// Most dates such as 15/03/24 could have the year first. That is rare enough to be a
		// rival only if it brings the dates closer together.
		if orders&eachOrder[k] == 0 || eachOrder[k] == YearFirst && span(dates, k) >= span(dates, chosen) {
			continue
		}
		if i := slices.IndexFunc(dates, func(d date) bool { return d.days[k] != d.days[chosen] }); i >= 0 {
			spell := func(k int) string { return time.Unix(dates[i].days[k]*secondsPerDay, 0).UTC().Format("2 January 2006") }
			return 0, g.fail(i, fmt.Sprintf("is %s, which may mean %s or %s: read the file with ppl.WithDateOrder, "+
				"or write dates as 2024-01-31", g.entries[i], spell(chosen), spell(k)))
		}
	}
	return chosen, nil
}

// span returns the days from the first date to the last, under one order.
func span(dates []date, k int) int64 {
	first, last := int64(math.MaxInt32), int64(math.MinInt32)
	for _, d := range dates {
		if d.orders != 0 {
			first, last = min(first, d.days[k]), max(last, d.days[k])
		}
	}
	return last - first
}
