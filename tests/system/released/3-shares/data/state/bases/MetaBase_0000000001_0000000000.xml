<?xml version ="1.0"?>
<configuration xmlns="urn:microsoft-catalog:XML_Metabase_V64_0">
<MBProperty>
<IIS_Global	Location ="."
		ChangeNumber="1"
		HistoryMajorVersionNumber="1"
	>
</IIS_Global>
<IIS_ROOT	Location ="/"
	>
</IIS_ROOT>
<IIsComputer	Location ="/LM"
		EnableEditWhileRunning="1"
	>
</IIsComputer>
<IIsWebService	Location ="/LM/W3SVC"
		AccessFlags="AccessRead"
		ConnectionTimeout="120"
	>
</IIsWebService>
<IIsWebServer	Location ="/LM/W3SVC/1"
		MaxConnections="100"
		ServerBindings=":80:
			:8080:shop.example.com"
		ServerComment="Shop"
	>
</IIsWebServer>
<IIsWebVirtualDir	Location ="/LM/W3SVC/1/ROOT"
		Path="/srv/shop"
	>
</IIsWebVirtualDir>
<IIsWebServer	Location ="/LM/W3SVC/2"
		ServerComment="Blog"
	>
</IIsWebServer>
<IIsWebVirtualDir	Location ="/LM/W3SVC/2/ROOT"
		Path="/srv/blog"
	>
</IIsWebVirtualDir>
</MBProperty>
</configuration>
