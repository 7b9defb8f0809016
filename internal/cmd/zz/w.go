package main
import ("context";"fmt";"os";"github.com/metappl/metappl/ppl";"github.com/metappl/metappl/infer";"github.com/metappl/metappl/internal/evidence/repeated")
func init(){ if os.Getenv("W")=="" {return}
 ctx:=context.Background()
 for _,i:=range []int{15,50,154} {
  net:=must(infer.LoadAmortiser(must(os.Open("/tmp/lead-dose.w")))); cs:=repeated.Dose.Case(2026,i,false); p:=must(must(ppl.Parse(repeated.Dose.Text)).Bind(cs.Data))
  ref:=must(infer.Posterior(ctx,p,infer.Config{MinESS:20000,Workers:1})); rm:=must(repeated.MomentsOf(ref.Draws,p.Latents()))
  fmt.Print(i,": "); n:=0
  for s:=range 100 { r:=must(infer.Posterior(ctx,p,infer.Config{Network:net,Seed:uint64(s),Workers:1})); n+=r.Draws.Len(); m:=must(repeated.MomentsOf(r.Draws,p.Latents())); if e:=m.Error(rm); e>.18 {fmt.Printf(" %.2f",e)} }
  fmt.Println(" draws",n/100) }
 os.Exit(0)}
