import derscen

policy = derscen.load_policy("results/site")
state = {"period": 1, "storage_kwh": {"battery": 350}, "wind_kw": {"turbine": [120, 150]}}
print(policy.decide(state)["storage_kw"])
