package ppl

// DOT returns the bound program's graph in the language of Graphviz. Latents are
// ellipses, observations are shaded, and derived variables are boxes. A plate is
// a frame with its number of passes. A statement in a loop that was unrolled is
// drawn once, with its number of passes in brackets.
func (p *Program) DOT() (string, error) {
	g, err := p.inner().Graph()
	if err != nil {
		return "", err
	}
	return g.DOT(), nil
}
