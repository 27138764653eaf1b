<?xml version ="1.0"?>
<configuration xmlns="urn:microsoft-catalog:XML_Metabase_V64_0">
<MBProperty>
<IIS_Global	Location ="."
		ChangeNumber="2"
		HistoryMajorVersionNumber="2"
		Share.shop="position 0, /apps/shop"
	>
</IIS_Global>
<IIS_ROOT	Location ="/"
	>
</IIS_ROOT>
<IIsConfigObject	Location ="/apps"
	>
</IIsConfigObject>
<IIsConfigObject	Location ="/apps/shop"
		db.timeout="30s"
		hosts="a b
			c"
		path="/srv"
		port="8080"
	>
	<Custom Name="location" Value="eu"/>
	<Definition Name="db.timeout" Type="duration"/>
	<Definition Name="hosts" Type="list"/>
	<Definition Name="level" Type="string" Enum="debug|info" Default="info"/>
	<Definition Name="location" Type="string"/>
	<Definition Name="path" Type="string"/>
	<Definition Name="port" Type="int" Max="65535"/>
	<Definition Name="token" Type="string" Attributes="INHERIT | SECURE"/>
</IIsConfigObject>
<IIsConfigObject	Location ="/apps/shop/prod"
		port="443"
	>
</IIsConfigObject>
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
