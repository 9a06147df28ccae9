package cli

type statusCommand struct {
	JSON  bool   `name:"json" help:"Print JSON. With --watch, one object on each line."`
	Watch bool   `short:"w" help:"Refresh each second, until interrupted."`
	Since string `placeholder:"TIME" help:"Show the periods of the worst delay in this time, such as 8h or 7d, and who caused each. With --find or --node, show that one's history."`
	Find  string `placeholder:"TEXT" help:"Show only the subscribers with this address or prefix, or with this text in their name or ID."`
	Node  string `placeholder:"NAME" help:"Show only this site or sector, and the sectors and subscribers beneath it."`
	Sort  string `enum:"delay,rate,loss" default:"delay" help:"List subscribers by the highest delay, rate or loss (default: ${default})."`
	Top   string `default:"20" placeholder:"N" help:"How many subscribers, and sites and sectors, to list (default: ${default})."`
}
