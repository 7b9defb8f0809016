package main
import ("context";"fmt";"github.com/metappl/metappl/ppl";"github.com/metappl/metappl/internal/lang/program";"github.com/metappl/metappl/internal/method/fit")
func dumpModes(p *ppl.Program){ g:=must((*program.Program)(p).Graph()); ctx:=context.Background()
 cc,ms:=must(fit.Explore(ctx,g,nil,100000,1)).Mixture().Components(); for k:=range cc{fmt.Printf("   full %.2f %.2g\n",cc[k].Centre,ms[k])}
 cc,ms=must(fit.ShortSearch(ctx,g,1)).Mixture().Components(); for k:=range cc{fmt.Printf("   short %.2f %.2g\n",cc[k].Centre,ms[k])}}
