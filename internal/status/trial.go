package status

// Trial is the request by which `headgate gain` has a daemon alternate between governing and
// passthrough. The daemon sends a TrialAnswer at once, and one more for each TrialRequest, at the
// end of the second that is under way. It governs again when the connection ends, or has been
// silent for five seconds.
const Trial = "gain"

// TrialRequest chooses the arm from now on.
type TrialRequest struct {
	Passthrough bool `json:"passthrough"`
}

// TrialAnswer has one of its fields. An Error is the last.
type TrialAnswer struct {
	Status *Snapshot `json:"status,omitempty"`
	Error  string    `json:"error,omitempty"`
}
