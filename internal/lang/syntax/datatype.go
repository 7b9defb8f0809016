package syntax

// DataType says how the values of a data declaration are read.
type DataType uint8

// The types of data.
const (
	Numbers  DataType = iota
	Category          // labels, each of which stands for its code
	Date              // dates, each of which stands for its days since 1970
)

var dataTypeNames = [...]string{Category: "category", Date: "date"}

// suffix returns what follows the name in a declaration.
func (t DataType) suffix() string {
	if t == Numbers {
		return ""
	}
	return ": " + dataTypeNames[t]
}

// dataType reads the type that may follow a name in a declaration.
func (p *parser) dataType() DataType {
	if !p.accept(":") {
		return Numbers
	}
	for t := Category; t <= Date; t++ {
		if p.atWord(dataTypeNames[t]) {
			p.advance()
			return t
		}
	}
	p.fail(`"category" or "date"`)
	return Numbers
}
