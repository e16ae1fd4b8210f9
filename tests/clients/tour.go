// A user's program on the Go client. It reads a brief and prints what it saw.
package main

import (
	"context"
	"encoding/json"
	"net/http"
	"os"
	"time"

	api "saddled.local/client"
)

var (
	client *api.APIClient
	keyed  context.Context
)

func must[T any](answer T, _ *http.Response, err error) T {
	if err != nil {
		panic(err)
	}
	return answer
}

func refusal[T any](_ T, _ *http.Response, err error) api.ErrorDocument {
	return err.(*api.GenericOpenAPIError).Model().(api.ErrorDocument)
}

func open(name string) *os.File {
	file, err := os.Open(name)
	return must(file, nil, err)
}

func game(matrix api.Matrix, dim int32) api.SolveRequest {
	simplex := api.SimplexDomainAsDomain(api.NewSimplexDomain("simplex"))
	player := api.Variable{Dim: dim, Domain: &simplex}
	bilinear := api.BilinearCoupling{Type: "bilinear", Matrix: matrix, Rows: api.PtrString("x")}
	coupling := []api.Coupling{api.BilinearCouplingAsCoupling(&bilinear)}
	return api.SolveRequest{Problem: &api.Problem{X: player, Y: player, Coupling: coupling}}
}

func submit(request api.SolveRequest) api.ApiSubmitJobRequest {
	return client.JobsAPI.SubmitJob(keyed).SolveRequest(request)
}

func ended(job *api.Job) bool { return job.FinishedAt.Get() != nil }

func poll(job *api.Job, until func(*api.Job) bool) *api.Job {
	for !until(job) {
		time.Sleep(50 * time.Millisecond)
		job = must(client.JobsAPI.GetJob(keyed, job.Id).Execute())
	}
	return job
}

// Minimises (x - 3)² + x y - y² / 2, of which the service never sees the first term.
func withOracles(request api.SolveRequest) *api.Job {
	job := must(submit(request).Execute())
	for !ended(job) {
		for query := must(client.OraclesAPI.GetQuery(keyed, job.Id).Wait(30).Execute()); query != nil; {
			miss := query.X[0] - 3
			value := map[string]float64{"grad_f": 2 * miss, "value_f": miss * miss}[query.Oracle]
			answer := api.OracleAnswer{Number: query.Number, Value: []float64{value}}
			query = must(client.OraclesAPI.AnswerQuery(keyed, job.Id).OracleAnswer(answer).Wait(30).Execute())
		}
		job = must(client.JobsAPI.GetJob(keyed, job.Id).Execute())
	}
	return job
}

func main() {
	var brief struct {
		Url, Key, File string
		Endless        api.Options
		Opaque         api.SolveRequest
		Requests       []api.SolveRequest
	}
	must(0, nil, json.NewDecoder(os.Stdin).Decode(&brief))
	settings := api.NewConfiguration()
	settings.Servers[0].URL = brief.Url
	client = api.NewAPIClient(settings)
	keyed = context.WithValue(context.Background(), api.ContextAccessToken, brief.Key)
	jobs, seen := client.JobsAPI, map[string]any{"requests": brief.Requests}

	dense := api.DenseMatrixAsMatrix(api.NewDenseMatrix("dense", [][]float64{{1, 2}, {3, 1}}))
	named := game(dense, 2)
	named.SetName("café")
	seen["solved"] = poll(must(submit(named).Execute()), ended)
	twice := submit(game(dense, 2)).Wait(30).IdempotencyKey("go")
	seen["repeats"] = []string{must(twice.Execute()).Id, must(twice.Execute()).Id}

	stored := must(client.MatricesAPI.UploadMatrix(keyed).Body(open(brief.File)).Execute())
	endless := game(api.UploadedMatrixAsMatrix(api.NewUploadedMatrix("upload", stored.Id)), 300)
	endless.SetOptions(brief.Endless)
	running := poll(must(submit(endless).Execute()), func(job *api.Job) bool { return job.Progress.Get().GetError() > 0 })
	seen["stored"], seen["running"] = stored, running
	seen["cancelled"] = poll(must(jobs.CancelJob(keyed, running.Id).Execute()), ended)

	model := api.Model{
		Minimize:  map[string]api.ModelVariable{"X": {Shape: []int32{2, 2}}, "v": {Shape: []int32{2}}, "t": {}},
		Data:      map[string]any{"A": [][]int{{1, 2}, {3, 4}}, "b": []int{5, 6}, "c": 7},
		Objective: "sum_squares(X - A) + sum_squares(v - b) + square(t - c)",
		SubjectTo: []string{"t <= 6"},
	}
	seen["model"] = must(submit(api.SolveRequest{Model: &model}).Wait(30).Execute())
	seen["file"] = must(jobs.SubmitFile(keyed).Body(open("workshop.lp")).Wait(30).Execute())
	seen["oracles"] = withOracles(brief.Opaque)
	seen["trace"] = must(jobs.GetTrace(keyed, running.Id).Execute())
	seen["page"] = must(jobs.ListJobs(keyed).State(api.JOBSTATE_CANCELLED).Limit(1).Execute())
	seen["methods"] = must(client.ServiceAPI.ListMethods(keyed).Execute())
	seen["refused"] = refusal(submit(game(dense, 3)).Execute())
	seen["keyless"] = refusal(jobs.ListJobs(context.Background()).Execute())
	response, err := jobs.DeleteJob(keyed, running.Id).Execute()
	must(0, response, err)
	seen["gone"] = refusal(jobs.GetJob(keyed, running.Id).Execute())
	must(0, nil, json.NewEncoder(os.Stdout).Encode(seen))
}
