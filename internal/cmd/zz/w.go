package main
import ("context";"fmt";"os";"github.com/metappl/metappl/ppl";"github.com/metappl/metappl/sampler";"github.com/metappl/metappl/infer";"github.com/metappl/metappl/internal/evidence/repeated";"github.com/metappl/metappl/internal/network/amortise";"github.com/metappl/metappl/internal/lang/program")
func init(){ if os.Getenv("W")=="" {return}
 ctx:=context.Background(); net:=must(infer.LoadAmortiser(must(os.Open("/tmp/lead-nets/drug.weights"))))
 for _,i:=range []int{117,188,0,1} {
  cs:=repeated.Drug.Case(2026,i,i>1); p:=must(must(ppl.Parse(repeated.Drug.Text)).Bind(cs.Data))
  ref:=must(infer.Posterior(ctx,p,infer.Config{MinESS:20000,Workers:1})); rm:=must(repeated.MomentsOf(ref.Draws,p.Latents()))
  g:=must((*program.Program)(p).Graph()); gs:=must((*amortise.Network)(net).Read(ctx,g))
  fmt.Printf("%d typical %v %.3v\n",i,gs.Typical,rm); dumpModes(p)
  if i<2 { if os.Getenv("W")=="2" {fmt.Printf("tempered %.3v\n",must(repeated.MomentsOf(must(sampler.Tempered(ctx,p,sampler.TemperedConfig{Particles:20000})),p.Latents())))}; continue}
  cc,ms:=must(gs.Mixture(g)).Components(); for k:=range cc{fmt.Printf("   net %.2f %.2g\n",cc[k].Centre,ms[k])}
  for _,nw:=range []infer.Network{net,nil}{ bad:=0
  for s:=range 30 { r:=must(infer.Posterior(ctx,p,infer.Config{Network:nw,Seed:uint64(s),Workers:1})); m:=must(repeated.MomentsOf(r.Draws,p.Latents())); if m.Error(rm)>.25 {bad++} }
  fmt.Println(" bad",bad)} }
 os.Exit(0)}
