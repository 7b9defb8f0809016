package vec

func multiply32(p *product32) { multiply32Go(p) }

func transposeBlocks32(_, _ Matrix32) (rows, cols int) { return 0, 0 }
