package placement

// SetSuspect says whether the worker's last attempts of the type have failed.
func (offer *Offer) SetSuspect(suspect bool) {
	switch {
	case suspect && !offer.suspect:
		offer.Type.suspects++
	case !suspect && offer.suspect:
		offer.Type.suspects--
	}
	offer.suspect = suspect
}

// Suspect is what SetSuspect said.
func (offer *Offer) Suspect() bool { return offer.suspect }

// shuns reports whether a job keeps away from suspect workers: it has failed before, and another worker will have room for it.
func (f *Fleet) shuns(c *Class, need *Need, when Horizon) bool {
	t := c.Type
	if !c.ask.Retry || t.suspects == 0 || t.suspects == t.Executors || when == Ever || need.Nodes > 1 || need.Service() {
		return false
	}
	var o Obstacle
	for offer := range f.offers(c, nil) {
		if !offer.suspect && !offer.Unread && !offer.refuses(&o, need, Eventually, false) {
			return true
		}
	}
	return false
}
